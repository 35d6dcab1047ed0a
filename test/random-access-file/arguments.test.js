// The loose arguments and options that work in random-access-file. Where it loads, it runs each case too.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import { tempDir, tempFile } from '../support/data.js';
import { called } from '../support/events.js';
import { nodeMajor } from '../support/programs.js';

const require = createRequire(import.meta.url);
const hasOriginal = nodeMajor >= 22 && process.platform === 'linux';
const CLASSES = [RandomAccessFile, ...(hasOriginal ? [require('random-access-file')] : [])];

const TEN = '0123456789';
const AB = Buffer.from('ab');
const FALSY = [null, false, 0, ''];

/** Makes the calls in turn, and checks the text of what they read and of the file afterwards. */
async function check(make, calls, expected) {
  for (const File of CLASSES) {
    const path = tempFile(TEN);
    const file = make(File, path);
    const seen = [];
    for (const call of [...calls, ['close']]) {
      const [error, bytes] = await called(file, ...call);
      if (error || bytes) seen.push(error?.code ?? String(Buffer.from(bytes)));
    }
    assert.deepEqual([...seen, fs.readFileSync(path, 'utf8')], expected, `${make} ${calls}`);
  }
}

const plain = (File, path) => new File(path);
const READ_AND_WRITE = [
  ['read', 1, 2],
  ['write', 3, AB],
];
const DONE = ['12', '012ab56789'];

test("an offset that names no position is the fd's own", async () => {
  for (const offset of [null, undefined, -1]) {
    await check(plain, Array(2).fill(['read', offset, 2]), ['01', '23', TEN]);
  }
  await check(plain, [['read', null, 2], ['suspend'], ['read', null, 2]], ['01', '01', TEN]);
  for (const offset of [null, undefined, -1, -2, Number.NaN, false, '', 'x', {}]) {
    await check(plain, Array(2).fill(['write', offset, AB]), ['abab456789']);
  }
});

test('calls at that position keep their order, and go on after the pool has closed the fd', async () => {
  const pool = RandomAccessFile.createPool(1);
  const files = ['a', 'b'].map((name) => new RandomAccessFile(join(tempDir(), name), { pool }));
  for (const digit of TEN) {
    for (const file of files) {
      file.write(null, Buffer.from(digit));
      await called(file, 'write', null, AB);
    }
  }
  for (const file of files) {
    await called(file, 'close');
    assert.equal(fs.readFileSync(file.filename, 'utf8'), TEN.replace(/./g, '$&ab'));
  }
});

test('a read of nothing takes any offset', async () => {
  for (const offset of [-2, Number.NaN, Infinity, 'x']) {
    await check(plain, [['read', offset, 0]], ['', TEN]);
  }
});

test('a length to cut to that is missing or negative is 0', async () => {
  for (const length of [undefined, -1, -20]) {
    await check(plain, [['truncate', length]], ['']);
    await check(plain, [['del', length, Infinity]], ['']);
  }
});

test('a falsy option is none', async () => {
  for (const name of ['alloc', 'pool', 'size', 'truncate', 'directory', 'lock', 'extensions']) {
    for (const value of FALSY) {
      await check((File, path) => new File(path, { [name]: value }), READ_AND_WRITE, DONE);
    }
  }
});

test('options may be inherited', async () => {
  const make = (File, path) => new File(path, Object.create({ size: 3 }));
  await check(make, READ_AND_WRITE, ['12', '012ab']);
});

test('alloc is called on the file, and a read of nothing gives nothing of its buffer', async () => {
  function alloc(length) {
    return Buffer.alloc(this.opened ? length || 4 : 0);
  }
  const calls = [['read', 1, 0], ...READ_AND_WRITE];
  await check((File, path) => new File(path, { alloc }), calls, ['', ...DONE]);
});

test('a pool whose size is no number has no bound', async () => {
  for (const size of [undefined, Number.NaN, 'x', 0.5, '2']) {
    await check(
      (File, path) => new File(path, { pool: File.createPool(size) }),
      READ_AND_WRITE,
      DONE,
    );
  }
  assert.equal(RandomAccessFile.createPool().maxSize, Infinity);
});

test('the name may be a Buffer or a URL', async () => {
  for (const toName of [Buffer.from, pathToFileURL]) {
    await check((File, path) => new File(toName(path)), READ_AND_WRITE, DONE);
    // The original can neither make nor remove such a file.
    const path = join(tempDir(), 'é/new');
    const file = new RandomAccessFile(toName(path));
    assert.deepEqual(await called(file, 'write', 0, AB), [null, undefined]);
    assert.equal(fs.readFileSync(path, 'utf8'), 'ab');
    assert.deepEqual([(await called(file, 'unlink'))[0], fs.existsSync(path)], [null, false]);
  }
});

test('what could not have worked there is refused with a code', async () => {
  const code = 'ERR_INVALID_ARG_TYPE';
  assert.throws(() => new RandomAccessFile(5), { code });
  assert.throws(() => new RandomAccessFile('a', { pool: true }), { code });
  const file = new RandomAccessFile(tempFile(TEN), { alloc: true });
  assert.equal((await called(file, 'read', 0, 1))[0].code, code);
  await called(file, 'close');
});
