import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import { dice, MiB, noise, sameBytes, tempDir, tempFile } from '../support/data.js';
import { fdsOn } from '../support/descriptors.js';
import { called, collect, event, lifeOf, turn } from '../support/events.js';
import { gate, limitReads, limitWrites, osError, replace, spy } from '../support/fs-double.js';
import { isWindows, nodeMajor, output, ROOT, script, testOnLinux } from '../support/programs.js';

const require = createRequire(import.meta.url);
// fs-native-extensions 1.6, and with it the original, crashes at load on Node 20.
const extensions = nodeMajor >= 22 ? require('fs-native-extensions') : undefined;

async function ok(file, method, ...args) {
  const [error, value] = await called(file, method, ...args);
  assert.ifError(error);
  return value;
}
const codeOf = async (...args) => (await called(...args))[0]?.code;
const bytes = (text) => Buffer.from(text);

test("a stream's options that are not an object are a TypeError", () => {
  const file = new RandomAccessFile(tempFile('abc'));
  for (const method of ['createReadStream', 'createWriteStream']) {
    assert.throws(() => file[method](1, 2), { code: 'ERR_INVALID_ARG_TYPE' });
  }
});

test('opens lazily, and the first write creates the file and its folders', async () => {
  const directory = tempDir();
  const file = new RandomAccessFile('../../a/b/file', { directory, rmdir: true });
  assert.equal(file.filename, join(directory, 'a/b/file'));
  assert.deepEqual([await codeOf(file, 'read', 0, 1), fs.readdirSync(directory)], ['ENOENT', []]);
  await ok(file, 'write', 2, bytes('hi'));
  assert.equal(String(await ok(file, 'read', 0, 4)), '\0\0hi');
  assert.deepEqual(fdsOn(directory), [file.fd]);
  fs.writeFileSync(join(directory, 'a/other'), '');
  await ok(file, 'unlink');
  assert.deepEqual([fs.readdirSync(join(directory, 'a')), fdsOn(directory)], [['other'], []]);
});

test('rmdir stops at the directory', async () => {
  const directory = tempDir();
  const file = new RandomAccessFile('a/b', { directory, rmdir: true, truncate: true });
  await ok(file, 'open');
  await ok(file, 'unlink');
  assert.deepEqual(fs.readdirSync(directory), []);
});

test('size and truncate apply once, and not again after a suspend', async () => {
  for (const [options, expected] of [
    [{ size: 2 }, 'he\0x'],
    [{ truncate: true }, '\0\0\0x'],
  ]) {
    const file = new RandomAccessFile(tempFile('hello'), options);
    await ok(file, 'write', 3, bytes('x'));
    await ok(file, 'suspend');
    assert.deepEqual(fdsOn(file.filename), []);
    assert.equal(String(await ok(file, 'read', 0, 4)), expected);
    await ok(file, 'close');
  }
});

test('a write stream with no bytes still empties, sizes or makes the file, or fails to', async () => {
  const missing = join(tempDir(), 'a/new');
  for (const [path, options, expected] of [
    [tempFile('hello'), { truncate: true }, ''],
    [tempFile('hello'), { size: 2 }, 'he'],
    [tempFile('hello'), {}, 'hello'],
    [missing, {}, ''],
  ]) {
    const file = new RandomAccessFile(path, options);
    const final = (done) => done(file.opened ? null : new Error('too early'));
    await pipeline([], file.createWriteStream(path === missing ? { final } : {}));
    assert.equal(fs.readFileSync(path, 'utf8'), expected);
    await ok(file, 'close');
  }
  const locked = new RandomAccessFile(tempFile('hello'), { truncate: true, lock: true });
  await assert.rejects(pipeline([], locked.createWriteStream()), { code: 'ENOTSUP' });
});

test("close() fails if it drops the bytes of a stream that has no listener for 'error'", async () => {
  const file = new RandomAccessFile(tempFile('hello'));
  file.createWriteStream().write('abc');
  assert.equal(await codeOf(file, 'close'), 'ECLOSED');
});

test('readable, writable and alloc are obeyed', async () => {
  const path = tempFile('hello');
  const mine = Buffer.alloc(2);
  const reader = new RandomAccessFile(path, { writable: false, alloc: () => mine });
  const writer = new RandomAccessFile(path, { readable: false });
  assert.equal(await codeOf(reader, 'write', 0, bytes('x')), 'EBADF');
  assert.equal(await codeOf(writer, 'read', 0, 1), 'EBADF');
  assert.equal(await ok(reader, 'read', 1, 2), mine);
  assert.equal(String(mine), 'el');
  await Promise.all([ok(reader, 'close'), ok(writer, 'close')]);
});

test('bad arguments reach the callback, and a failure with no callback is emitted', async () => {
  const file = new RandomAccessFile(tempFile('hello'), { writable: false });
  assert.equal(await codeOf(file, 'read', -2, 2), 'ERR_OUT_OF_RANGE');
  assert.equal(await codeOf(file, 'del', 0, Number.NaN), 'ERR_OUT_OF_RANGE');
  assert.equal(await codeOf(file, 'write', 0, 'text'), 'ERR_INVALID_ARG_TYPE');
  file.write(0, bytes('x'));
  assert.equal((await event(file, 'error')).code, 'EBADF');
  await ok(file, 'close');
});

test('close() runs after the queued calls, and later ones fail', async () => {
  const file = new RandomAccessFile(join(tempDir(), 'new'));
  const seen = [];
  const note = (name) => (error) => seen.push(error ? `${name} ${error.code}` : name);
  for (const at of [0, 5, 10]) file.write(at, bytes('x'), note(at));
  file.close(note('close'));
  file.read(0, 1, note('read'));
  await called(file, 'stat');
  assert.deepEqual(seen, [0, 5, 10, 'close', 'read EBADF']);
  assert.equal(fs.statSync(file.filename).size, 11);
});

test('a failed open reaches every waiting callback, and a later call tries again', async () => {
  const file = new RandomAccessFile(tempFile('hello'));
  const restore = replace('open', (_real, ...args) => {
    restore();
    setImmediate(args.at(-1), osError('EMFILE'));
  });
  const calls = [['write', 0, bytes('x')], ['read', 0, 1], ['stat'], ['truncate', 0], ['open']];
  const codes = await Promise.all(calls.map((call) => codeOf(file, ...call)));
  assert.deepEqual(codes, Array(5).fill('EMFILE'));
  assert.equal(String(await ok(file, 'read', 0, 5)), 'hello');
  await ok(file, 'close');
});

test('each of many adjacent calls gets its own outcome', async () => {
  const file = new RandomAccessFile(tempFile());
  const data = noise(640);
  const each = (call) => Promise.all(Array.from({ length: 66 }, (_, i) => call(i * 10)));
  limitWrites((position) => 635 - position, 'ENOSPC');
  const written = await each((at) =>
    codeOf(file, 'write', at, Buffer.alloc(10, data.subarray(at % 640))),
  );
  assert.deepEqual(written, [...Array(63).fill(undefined), ...Array(3).fill('ENOSPC')]);
  const read = await each((at) => called(file, 'read', at, 10));
  sameBytes(Buffer.concat(read.slice(0, 63).map(([, part]) => part)), data.subarray(0, 630));
  assert.deepEqual(
    read.slice(63).map(([error]) => error.code),
    Array(3).fill('EPARTIALREAD'),
  );
  await ok(file, 'close');
});

test("calls that don't overlap run side by side, and are answered in order", async () => {
  const file = new RandomAccessFile(tempFile(noise(100)));
  await ok(file, 'read', 0, 100);
  const record = spy('read', 'write');
  const writes = gate('write');
  const seen = [];
  file.write(0, bytes('ab'), () => seen.push('write'));
  for (const at of [10, 20, 1])
    file.read(at, 1, (_error, byte) => seen.push(at === 1 ? String(byte) : at));
  await turn();
  assert.deepEqual([record.calls.map(({ args }) => args[4]), record.mostInFlight], [[10, 20], 2]);
  writes.open();
  await ok(file, 'close');
  assert.deepEqual(seen, ['write', 10, 20, 'b']);
});

test('a read waits for the write beyond it that makes the file long enough', async () => {
  const file = new RandomAccessFile(tempFile());
  await ok(file, 'open');
  const writes = gate('write');
  file.write(50, bytes('x'));
  const reading = ok(file, 'read', 0, 2);
  await writes.reached.then(turn).then(turn);
  writes.open();
  assert.equal(String(await reading), '\0\0');
  await ok(file, 'close');
});

test('a failed read spares its neighbour, and a short one says what is missing', async () => {
  const file = new RandomAccessFile(tempFile('hello'));
  replace('read', (real, ...args) => (args[4] === 0 ? args[5](osError('EIO')) : real(...args)));
  const [[failed], [, good], [short]] = await Promise.all(
    [
      [0, 1],
      [1, 2],
      [3, 9],
    ].map((range) => called(file, 'read', ...range)),
  );
  assert.deepEqual([failed.code, String(good)], ['EIO', 'el']);
  assert.deepEqual({ ...short }, { code: 'EPARTIALREAD', path: file.filename, offset: 5, size: 7 });
  await ok(file, 'close');
});

testOnLinux('del() fills no hole, also on a file that is only writable', async () => {
  for (const readable of [true, false]) {
    const file = new RandomAccessFile(tempFile('head'), { readable });
    await ok(file, 'write', 32 * MiB, bytes('tail'));
    const { blocks } = await ok(file, 'stat');
    await ok(file, 'del', 1, 32 * MiB + 1);
    assert.ok((await ok(file, 'stat')).blocks <= blocks);
    await ok(file, 'close');
    sameBytes(
      fs.readFileSync(file.filename),
      Buffer.concat([bytes('h'), Buffer.alloc(32 * MiB + 1), bytes('il')]),
    );
  }
});

testOnLinux('a pipe is ESPIPE, and blocks no thread', async () => {
  const path = join(tempDir(), 'pipe');
  execFileSync('mkfifo', [path]);
  for (const options of [{ writable: false }, { readable: false }]) {
    assert.equal(await codeOf(new RandomAccessFile(path, options), 'open'), 'ESPIPE');
  }
});

test('an absolute name is taken in the directory, without its drive letter', () => {
  const [directory, name] = [tempDir(), isWindows ? 'C:\\a\\b' : '/a/b'];
  assert.equal(new RandomAccessFile(name, { directory }).filename, join(directory, 'a', 'b'));
});

test('no call passes a truncate', async () => {
  const file = new RandomAccessFile(tempFile('......'));
  file.write(0, bytes('ab'));
  file.truncate(1);
  file.write(2, bytes('cd'));
  await ok(file, 'close');
  assert.equal(fs.readFileSync(file.filename, 'utf8'), 'a\0cd');
});

test('del() writes zeros in bounded memory, and never grows the file', async () => {
  const file = new RandomAccessFile(tempFile(Buffer.alloc(3 * MiB, 1)));
  const { calls } = spy('write');
  await ok(file, 'del', 5, 2 ** 40);
  await ok(file, 'del', 4 * MiB, Infinity);
  sameBytes(fs.readFileSync(file.filename), Buffer.alloc(3 * MiB).fill(1, 0, 5));
  assert.ok(calls.every(({ args }) => args[1].buffer.byteLength <= MiB));
  await ok(file, 'close');
});

async function deleteAroundTheEnd(options) {
  const file = new RandomAccessFile(tempFile('hello'), options);
  const ranges = [
    ...[3, 5, 6, MiB].flatMap((offset) => [0, 1, 3, MiB].map((length) => [offset, length])),
    ...[5, 6, MiB].map((offset) => [offset, Infinity]),
  ];
  await Promise.all([...ranges.map((range) => ok(file, 'del', ...range)), ok(file, 'close')]);
  assert.equal(fs.readFileSync(file.filename, 'utf8'), 'hel\0\0');
}

test('no range of del() grows the file', async () => {
  for (const readable of [true, false]) await deleteAroundTheEnd({ readable });
});

test("del() reports a file system that can't punch holes, and changes nothing", async () => {
  const trim = () => Promise.reject(osError('ENOTSUP'));
  const file = new RandomAccessFile(tempFile('hello'), { extensions: { trim } });
  assert.equal(await codeOf(file, 'del', 3, 1), 'ENOTSUP');
  await ok(file, 'close');
  assert.equal(fs.readFileSync(file.filename, 'utf8'), 'hello');
});

test('short reads and writes are continued', async () => {
  const data = noise(100);
  const file = new RandomAccessFile(tempFile());
  limitWrites(() => 7);
  limitReads(() => 9);
  await ok(file, 'write', 3, data);
  sameBytes(await ok(file, 'read', 3, 100), data);
  await ok(file, 'close');
});

test('lock without extensions is ENOTSUP, and creates nothing', async () => {
  const directory = tempDir();
  const file = new RandomAccessFile('file', { directory, lock: true });
  const [error] = await called(file, 'write', 0, bytes('x'));
  assert.deepEqual([error.code, fs.readdirSync(directory)], ['ENOTSUP', []]);
  const [, heading, page] = /"(Under .*?)" in (\S+)/.exec(error.message);
  assert.ok(fs.readFileSync(join(ROOT, page), 'utf8').includes(`## ${heading}\n`));
  const unlocked = new RandomAccessFile('file', { directory, lock: () => {} });
  await ok(unlocked, 'write', 0, bytes('x'));
  await ok(unlocked, 'close');
});

test('streams share the fd, outlive a suspend, and meet close() as on a slicer', async () => {
  const data = noise(3 * MiB);
  const file = new RandomAccessFile(join(tempDir(), 'new'));
  await event(file.createWriteStream().end(data), 'finish');
  const reader = file.createReadStream({ start: 9 }).on('data', () => file.suspend());
  sameBytes(await collect(reader), data.subarray(9));
  const lives = [file.createReadStream(), file.createWriteStream().end('x')].map(lifeOf);
  await ok(file, 'close');
  assert.deepEqual(await Promise.all(lives), [
    ['ECLOSED', 'close'],
    ['finish', 'close'],
  ]);
  assert.deepEqual(fdsOn(file.filename), []);
});

testOnLinux('1,000 files go through a pool of 10 under a low ulimit -n', async () => {
  const child = script(
    `import assert from 'node:assert/strict';
    import fs from 'node:fs';
    import { promisify } from 'node:util';
    import RandomAccessFile from 'fd-slicer-next/random-access-file';
    const { open, close } = fs;
    let [now, most] = [0, 0];
    fs.open = (...args) => { most = Math.max(most, ++now); open(...args); };
    fs.close = (fd, done) => close(fd, (error) => { now--; done(error); });
    const options = { directory: process.argv[2], pool: RandomAccessFile.createPool(10), truncate: true };
    await Promise.all(Array.from({ length: 1000 }, async (_, i) => {
      const file = new RandomAccessFile(i % 7 + '/' + i, options);
      const call = (method, ...args) => promisify(file[method]).apply(file, args);
      const data = Buffer.from('file ' + i);
      await call('write', 3, data);
      assert.deepEqual(await call('read', 3, data.length), data);
      if (i % 2) await call('suspend');
      await call('close');
    }));
    console.log(most, now);`,
    { ulimit: '-n 64', args: [tempDir()] },
  );
  assert.equal(await output(child), '10 0');
});

test('a failed open gives its place in the pool back', async () => {
  const options = { directory: tempDir(), pool: RandomAccessFile.createPool(1) };
  const [missing, other] = ['a', 'b'].map((name) => new RandomAccessFile(name, options));
  const codes = await Promise.all([codeOf(missing, 'stat'), codeOf(other, 'write', 0, bytes('x'))]);
  assert.deepEqual([codes, options.pool.active], [['ENOENT', undefined], [other]]);
  await ok(other, 'close');
  assert.throws(() => RandomAccessFile.createPool(0), { code: 'ERR_OUT_OF_RANGE' });
});

/** Seeded calls, each with what a plain buffer says its result must be. */
function plan(seed) {
  const roll = dice(seed);
  let model = Buffer.alloc(0);
  let cursor = 0;
  const resize = (size) => {
    model = Buffer.concat([model], size);
  };
  const steps = Array.from({ length: 40 }, (_, i) => {
    const [offset, length] = [roll(2) ? cursor : roll(200), 1 + roll(30)];
    cursor = offset + length;
    const action = i === 0 ? 0 : roll(12);
    if (action < 4) {
      const data = noise(length, seed * 100 + i);
      resize(Math.max(model.length, cursor));
      data.copy(model, offset);
      return { call: ['write', offset, data] };
    }
    if (action < 8) {
      const expected =
        cursor > model.length ? 'EPARTIALREAD' : model.toString('hex', offset, cursor);
      return { call: ['read', offset, length], expected };
    }
    if (action === 8) {
      model.subarray(offset, cursor).fill(0);
      return { call: ['del', offset, length] };
    }
    if (action === 9) {
      resize(offset);
      return { call: ['truncate', offset] };
    }
    return action === 10 ? { call: ['stat'], expected: model.length } : { call: ['suspend'] };
  });
  return { steps, model };
}

async function outcome(file, call) {
  const [error, value] = await called(file, ...call);
  return error?.code ?? (Buffer.isBuffer(value) ? value.toString('hex') : value?.size);
}

test('seeded calls, all outstanding at once in a pool, match a model', async () => {
  const options = { directory: tempDir(), pool: RandomAccessFile.createPool(3) };
  // Calls take effect after a varying delay, so that any two that may be reordered are.
  const roll = dice(1);
  const delay = (turns, start) => (turns > 0 ? setImmediate(delay, turns - 1, start) : start());
  for (const name of ['read', 'write'])
    replace(name, (real, ...args) => delay(roll(20), () => real(...args)));
  const run = async (seed) => {
    const { steps, model } = plan(seed);
    const file = new RandomAccessFile(String(seed), options);
    const results = await Promise.all(steps.map(({ call }) => outcome(file, call)));
    assert.deepEqual(
      results,
      steps.map(({ expected }) => expected),
      `seed ${seed}`,
    );
    await ok(file, 'close');
    sameBytes(fs.readFileSync(file.filename), model, `seed ${seed}`);
  };
  await Promise.all(Array.from({ length: 100 }, (_, seed) => run(seed)));
});

/** Each call's outcome, with the events and flags that it leaves. */
async function trace(calls) {
  const file = new RandomAccessFile('a/file', { directory: tempDir() });
  const seen = [];
  for (const name of ['open', 'close', 'suspend', 'unsuspend', 'unlink'])
    file.on(name, () => seen.push(name));
  for (const call of calls) {
    seen.push(await outcome(file, call));
    const flags = ['opened', 'suspended', 'closed', 'unlinked', 'writing'].filter(
      (flag) => file[flag],
    );
    seen.push(`[${flags}${file.fd > 0 ? ',fd' : ''}]`);
  }
  return seen.filter((entry) => entry !== undefined);
}

test('events and flags follow its life', async () => {
  const calls = [['open'], ['truncate', 1], ['suspend'], ['stat'], ['unlink'], ['close']];
  assert.deepEqual(await trace(calls), [
    ...['ENOENT', '[]', 'open', '[opened,writing,fd]', 'suspend', '[opened,suspended,writing]'],
    ...['unsuspend', 1, '[opened,writing,fd]', 'close', 'unlink'],
    ...Array(2).fill('[opened,closed,unlinked,writing]'),
  ]);
});

if (extensions) {
  // Wine can't punch holes.
  testOnLinux('with extensions, no range of del() grows the file', () =>
    deleteAroundTheEnd({ extensions }),
  );

  testOnLinux('with extensions, del() frees blocks', async () => {
    const file = new RandomAccessFile(tempFile(noise(2 * MiB)), { extensions, sparse: true });
    await ok(file, 'del', 0, MiB);
    const { size, blocks } = await ok(file, 'stat');
    assert.ok(size === 2 * MiB && blocks * 512 < 1.1 * MiB);
    await ok(file, 'close');
  });

  test('two processes contend for a lock, and the loser truncates nothing', async () => {
    const path = tempFile('held');
    const contend = () =>
      output(
        script(
          `import extensions from 'fs-native-extensions';
        import RandomAccessFile from 'fd-slicer-next/random-access-file';
        const file = new RandomAccessFile(process.argv[2], { lock: true, truncate: true, extensions });
        file.open((error) => console.log(error?.code ?? 'locked'));`,
          { args: [path] },
        ),
      );
    const holder = new RandomAccessFile(path, { lock: true, extensions });
    await ok(holder, 'open');
    assert.deepEqual([await contend(), fs.readFileSync(path, 'utf8')], ['ELOCKED', 'held']);
    await ok(holder, 'close');
    assert.equal(await contend(), 'locked');
  });
}

test('a stream sees a write(), a del() and a truncate() in bytes that it had fetched', async () => {
  const data = noise(2 * MiB);
  const zeroed = (at) => Buffer.from(data).fill(0, at, at + 4);
  for (const [change, expected] of [
    [(file, at) => ok(file, 'write', at, Buffer.alloc(4)), zeroed],
    [(file, at) => ok(file, 'del', at, 4), zeroed],
    [(file, at) => ok(file, 'truncate', at), (at) => data.subarray(0, at)],
  ]) {
    const file = new RandomAccessFile(tempFile(data));
    const stream = file.createReadStream();
    const chunks = [];
    let at;
    for await (const chunk of stream) {
      chunks.push(chunk);
      if (at || stream.pos < MiB) continue;
      // The stream's buffer and the chunk on its way there come before this.
      at = stream.pos + 2 * chunk.length;
      await change(file, at);
    }
    sameBytes(Buffer.concat(chunks), expected(at));
    await ok(file, 'close');
  }
});
