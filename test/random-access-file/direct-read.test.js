// A plain read of an open file goes straight to Node's own `fs.read`, so these tests never mock that.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import { defer } from '../support/cleanup.js';
import { tempDir, tempFile } from '../support/data.js';
import { called, event } from '../support/events.js';
import { gate } from '../support/fs-double.js';
import { testOnLinux } from '../support/programs.js';

async function opened(path, options) {
  const file = new RandomAccessFile(path, options);
  defer(() => called(file, 'close'));
  assert.ifError((await called(file, 'open'))[0]);
  return file;
}

/** The bytes as text, or else the error's code. */
async function outcomeOf(file, offset, length) {
  const [error, bytes] = await called(file, 'read', offset, length);
  return error ? error.code : String(bytes);
}

test('a read of an open file coerces or refuses its arguments', async () => {
  const file = await opened(tempFile('0123456789'));
  const cases = [
    [2, 3, '234'],
    ['2', 3, '234'],
    [2.5, 2.5, '23'],
    // -1 is the file's own position, which advances.
    [-1, 2, '01'],
    [-1, 2, '23'],
    [99, 0, ''],
    [-2, 1, 'ERR_OUT_OF_RANGE'],
    [0, -1, 'ERR_OUT_OF_RANGE'],
  ];
  for (const [offset, length, expected] of cases)
    assert.equal(await outcomeOf(file, offset, length), expected, `${offset}, ${length}`);
});

test('a read of an open file that passes its end says what is missing', async () => {
  const file = await opened(tempFile('0123456789'));
  const [error, bytes] = await called(file, 'read', 8, 5);
  assert.deepEqual(
    [error.code, error.offset, error.size, bytes],
    ['EPARTIALREAD', 10, 3, undefined],
  );
});

testOnLinux('an error of the system reaches the callback', async () => {
  const file = await opened(tempDir(), { writable: false });
  assert.equal(await outcomeOf(file, 0, 1), 'EISDIR');
});

test('an exception of fs.read reaches the callback, and the file goes on working', async () => {
  const file = await opened(tempFile('hello'));
  const { fd } = file;
  file.fd = undefined;
  const failing = outcomeOf(file, 0, 1);
  file.fd = fd;
  const outcomes = await Promise.all([failing, outcomeOf(file, 0, 2)]);
  assert.deepEqual(outcomes, ['ERR_INVALID_ARG_TYPE', 'he']);
});

test('a read of an open file obeys alloc and readable', async () => {
  const own = Buffer.alloc(2);
  const allocating = await opened(tempFile('hello'), { alloc: () => own });
  assert.equal((await called(allocating, 'read', 0, 2))[1], own);
  assert.equal(
    await outcomeOf(await opened(tempFile('hello'), { readable: false }), 0, 2),
    'EBADF',
  );
});

for (const state of ['running', 'waiting']) {
  test(`a read waits for a write that is ${state}`, async () => {
    const path = tempFile('old');
    const [file, other] = [await opened(path), await opened(path)];
    const writes = gate('write');
    // An earlier read of the same bytes makes the write wait.
    if (state === 'waiting') file.read(0, 3, () => {});
    file.write(0, Buffer.from('new'));
    const reading = outcomeOf(file, 0, 3);
    // A read that had not waited would be done before this later one.
    assert.equal(await outcomeOf(other, 0, 3), 'old');
    writes.open();
    assert.equal(await reading, 'new');
  });
}

test("a read sees a chunk that a stream was given in response to 'drain'", async () => {
  const file = await opened(tempFile('.....'));
  const stream = file.createWriteStream({ highWaterMark: 3 });
  for (const chunk of 'abc') stream.write(chunk);
  const text = await new Promise((resolve) =>
    stream.once('drain', () => {
      stream.write('d');
      resolve(outcomeOf(file, 0, 5));
    }),
  );
  assert.equal(text, 'abcd.');
  await event(stream.end(), 'close');
});

test('a read after close() is refused, even while a stream delays the closing', async () => {
  const file = await opened(tempFile('hello'));
  file.createReadStream();
  file.close();
  assert.equal(await outcomeOf(file, 0, 2), 'EBADF');
});

test('a read makes its file the last that the pool suspends', async () => {
  const pool = RandomAccessFile.createPool(2);
  const first = await opened(tempFile('a'), { pool });
  const second = await opened(tempFile('b'), { pool });
  await outcomeOf(first, 0, 1);
  await opened(join(tempDir(), 'third'), { pool, truncate: true });
  assert.deepEqual([first.suspended, second.suspended], [false, true]);
});
