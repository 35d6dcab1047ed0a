import assert from 'node:assert/strict';
import { constants } from 'node:buffer';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { getSystemErrorName } from 'node:util';
import { createFromFd, FdSlicer, open } from 'fd-slicer-next';
import { defer } from './support/cleanup.js';
import { MiB, noise, sameBytes, tempDir, tempFile } from './support/data.js';
import { fdsOn, openFd } from './support/descriptors.js';
import { called, collect, event, flow, lifeOf, turn } from './support/events.js';
import { gate, limitWrites, osError, replace, spy } from './support/fs-double.js';
import { forEachKind, onFd, scriptOnKind } from './support/kinds.js';
import {
  isLong,
  isNode,
  isWindows,
  output,
  script,
  testIf,
  testOnLinux,
} from './support/programs.js';
import { drain, READERS } from './support/readers.js';

const TEN = '0123456789';

describe('the descriptor', () => {
  test('keeps what it was made with', () => {
    const { slicer, fd } = onFd(TEN, { autoClose: 1 });
    assert.ok(slicer instanceof FdSlicer);
    assert.deepEqual(
      [slicer.fd, slicer.autoClose, new FdSlicer(fd, null).autoClose],
      [fd, true, false],
    );
    assert.equal(Object.getOwnPropertyDescriptor(slicer, 'refCount').writable, true);
  });

  test("a bad fd throws with Node's code", () => {
    for (const fd of [undefined, null, '3', {}, { fd: 3 }]) {
      assert.throws(() => createFromFd(fd), { name: 'TypeError', code: 'ERR_INVALID_ARG_TYPE' });
    }
    for (const fd of [-1, 1.5, Number.NaN, 2 ** 31]) {
      assert.throws(() => createFromFd(fd), { name: 'RangeError', code: 'ERR_OUT_OF_RANGE' });
    }
  });

  test('takes the negative descriptors of a virtual file system', async () => {
    const real = openFd(tempFile(TEN));
    for (const virtual of [-2, -(2 ** 31)]) {
      for (const name of ['read', 'write']) {
        replace(name, (call, fd, ...rest) => call(fd === virtual ? real : fd, ...rest));
      }
      const slicer = createFromFd(virtual);
      await event(slicer.createWriteStream().end('ab'), 'finish');
      assert.equal(String(await collect(slicer.createReadStream())), 'ab23456789');
    }
  });

  test('takes with a callback what fs.read and fs.write take', async () => {
    const { slicer, stored } = onFd('');
    const ab = Buffer.from('ab');
    for (const position of [Number.NaN, -2, false, 'end'])
      await called(slicer, 'write', ab, 0, 2, position);
    assert.deepEqual(await called(slicer, 'write', ab, 1, false, 8), [null, 1, ab]);
    assert.deepEqual(await called(slicer, 'write', '6364', 9, 'hex'), [null, 2, '6364']);
    assert.equal(String(stored()), 'ababababbcd');
    assert.deepEqual(await called(slicer, 'read', ab, 0, Number.NaN, 0), [null, 0, ab]);
  });

  test('write() gives the count of the bytes that were stored before an error', async () => {
    const { slicer, stored } = onFd('');
    limitWrites((position) => 4 - position, 'ENOSPC');
    const [error, count] = await called(slicer, 'write', Buffer.from(TEN), 0, 10, 0);
    assert.deepEqual([error.code, count, String(stored())], ['ENOSPC', 4, '0123']);
    await assert.rejects(slicer.write(Buffer.from(TEN), 0, 10, 1), {
      code: 'ENOSPC',
      bytesWritten: 3,
    });
  });

  // Node 18.18.0 writes through io_uring, which waits for room in the pipe.
  testIf(process.platform === 'linux' && isNode && process.version !== 'v18.18.0')(
    'on a non-blocking pipe that fills up, the callback gets the count alone',
    async () => {
      const pipe = join(tempDir(), 'pipe');
      execFileSync('mkfifo', [pipe]);
      const fd = openFd(pipe, fs.constants.O_RDWR | fs.constants.O_NONBLOCK);
      const [data, found] = [noise(100_000), Buffer.alloc(100_000)];
      const [error, count] = await called(createFromFd(fd), 'write', data, 0, data.length, null);
      assert.deepEqual([error, count > 0 && count < data.length], [null, true]);
      sameBytes(found.subarray(0, fs.readSync(fd, found)), data.subarray(0, count));
    },
  );

  test('EAGAIN is an error if no byte was stored, and always for a promise', async () => {
    const { slicer, stored } = onFd('');
    limitWrites((position) => 4 - position, 'EAGAIN');
    const ten = Buffer.from(TEN);
    assert.deepEqual(await called(slicer, 'write', ten, 0, 10, 0), [null, 4, ten]);
    const [error, count] = await called(slicer, 'write', ten, 4, 6, 4);
    assert.deepEqual([error.code, count, String(stored())], ['EAGAIN', 0, '0123']);
    await assert.rejects(slicer.write(ten, 0, 10, 1), { code: 'EAGAIN', bytesWritten: 3 });
  });

  testIf(isLong)('one read() of 1.25 GiB gives it all', async () => {
    const { slicer, fd } = onFd('');
    const target = Buffer.alloc(1280 * MiB);
    fs.writeSync(fd, 'end', target.length - 3);
    const [error, count] = await called(slicer, 'read', target, 0, target.length, 0);
    assert.deepEqual([error, count, String(target.subarray(-3))], [null, target.length, 'end']);
  });

  // Once Deno has optimised its `subarray()`, that gives wrong lengths on a buffer of this size.
  testIf(!isWindows && !process.versions.deno)(
    'a read() is one call of fs up to 2 GiB, and goes on in steps past that',
    async () => {
      const { slicer } = onFd('');
      // Its pages are never touched.
      const target = Buffer.allocUnsafeSlow(3072 * MiB);
      const step = 2048 * MiB - 4096;
      const read = async (length, size, failsAt) => {
        const steps = [];
        const restore = replace('read', (_real, _fd, into, offset, asked, position, callback) => {
          steps.push([into.byteOffset + offset, position]);
          callback(position === failsAt ? osError('EIO') : null, Math.min(asked, size - position));
        });
        const [error, count] = await called(slicer, 'read', target, 0, length, 7);
        restore();
        return [error, count, ...steps];
      };
      const both = [
        [0, 7],
        [step, step + 7],
      ];
      assert.deepEqual(await read(1280 * MiB, Infinity), [null, 1280 * MiB, [0, 7]]);
      assert.deepEqual(await read(target.length, Infinity), [null, target.length, ...both]);
      assert.deepEqual(await read(target.length, 107), [null, 100, [0, 7]]);
      assert.deepEqual(await read(target.length, Infinity, step + 7), [null, step, ...both]);
    },
  );

  test('runs one operation at a time, first in, first out', async () => {
    const { slicer } = onFd(noise(MiB));
    const record = spy('read', 'write', 'writev', 'fstat');
    const positions = Array.from({ length: 50 }, (_, i) => (i * 37) % 50);
    await Promise.all([
      ...positions.map((at) => slicer[at % 2 ? 'read' : 'write'](Buffer.alloc(1), 0, 1, at)),
      collect(slicer.createReadStream()),
      collect(slicer.chunks()),
      slicer.size(),
      event(slicer.createWriteStream().end('abc'), 'close'),
    ]);
    assert.equal(record.mostInFlight, 1);
    assert.deepEqual(
      record.calls.slice(0, 50).map(({ args }) => args[4]),
      positions,
    );
  });

  test('an operation that fails or throws does not block the queue', async () => {
    const { slicer } = onFd(TEN);
    const faults = [() => assert.fail('thrown'), (callback) => callback(osError('EIO'))];
    replace('read', (real, ...args) =>
      faults.length ? faults.shift()(args.at(-1)) : real(...args),
    );
    const reads = [0, 1, 2].map(() => called(slicer, 'read', Buffer.alloc(1), 0, 1, 0));
    const messages = (await Promise.all(reads)).map(([error]) => error?.message);
    assert.deepEqual(messages, ['thrown', 'EIO', undefined]);
  });

  test('a loop of calls that fail with no I/O yields to the event loop', async () => {
    const slicer = await open(tempFile(TEN));
    await slicer.close();
    let turned = false;
    setImmediate(() => {
      turned = true;
    });
    for (let i = 0; i < 1000 && !turned; i++) await slicer.size().catch(() => {});
    assert.ok(turned);
  });

  test('pend counts the operations, and wait() calls back when there are none', async () => {
    const { slicer } = onFd(TEN);
    const seen = [];
    slicer.pend.wait((error) => seen.push(error));
    for (const at of [0, 1]) slicer.read(Buffer.alloc(1), 0, 1, at, () => seen.push(at));
    seen.push(`${slicer.pend.pending} pending`);
    await new Promise((resolve) => slicer.pend.wait(resolve));
    assert.deepEqual([seen, slicer.pend.pending], [[null, '2 pending', 0, 1], 0]);
  });

  test('a mock of fs.write alone sees every chunk', async () => {
    const { slicer, stored } = onFd('');
    const { calls } = spy('write');
    const stream = slicer.createWriteStream();
    for (const chunk of ['a', 'b', '', 'c']) stream.write(chunk);
    await event(stream.end(), 'finish');
    assert.equal(String(stored()), 'abc');
    if (isNode) assert.equal(calls.map(({ args }) => args[1]).join(''), 'abc');
  });

  testIf(isNode)(
    'lets streams that were dropped unfinished be collected, and still closes',
    async () => {
      const child = script(
        `import { once } from 'node:events';
      import { open } from 'fd-slicer-next';
      const file = await open(process.argv[2]);
      const kept = once(globalThis.stream = file.createReadStream(), 'error');
      const dropped = [];
      for (let i = 0; i < 300; i++) {
        const stream = file.createReadStream();
        await once(stream, 'readable');
        dropped.push(new WeakRef(stream));
        if (i % 20 === 0) await new Promise((resolve) => setImmediate(() => resolve(gc())));
      }
      const alive = dropped.filter((each) => each.deref()).length;
      await file.close();
      console.log(alive < 150, file.refCount > 150, (await kept)[0].code);`,
        { flags: ['--expose-gc'], args: [tempFile(noise(MiB))] },
      );
      assert.equal(await output(child), 'true true ECLOSED');
    },
  );

  test("a null position is the fd's own", async () => {
    const { slicer } = onFd(TEN);
    const next = async () => String((await slicer.read(Buffer.alloc(3), 0, 3, null)).buffer);
    assert.deepEqual([await next(), await next()], ['012', '345']);
  });

  test('reads and writes past 4 GiB', async () => {
    const { slicer } = onFd('');
    const start = 5 * 2 ** 30;
    await event(slicer.createWriteStream({ start }).end(TEN), 'close');
    assert.equal(String(await collect(slicer.slice(start).createReadStream())), TEN);
    assert.equal(await slicer.size(), start + 10);
  });

  if (isNode) {
    test('warns of nothing under --pending-deprecation', async () => {
      const child = script(
        `const fd = require('node:fs').openSync(__filename);
        require('fd-slicer-next').createFromFd(fd).createReadStream().on('end', () => console.log('end')).resume();`,
        { name: 'main.cjs', flags: ['--pending-deprecation', '--preserve-symlinks'] },
      );
      assert.deepEqual(await child.done, { status: 0, stdout: 'end\n', stderr: '' });
    });
  }
});

forEachKind(({ name, make, isFile, isReader, isConcurrent, isConcat }) => {
  test("a caller's exception is an uncaught exception, and all goes on", async () => {
    const child = scriptOnKind(
      name,
      `import SeekStream from 'fd-slicer-next/seek';
      const { slicer, root } = await make('${TEN}');
      const seen = [];
      process.on('uncaughtException', (error) => seen.push(error.message));
      process.on('unhandledRejection', () => seen.push('rejection'));
      const fail = (message) => () => { throw new Error(message); };
      slicer.read(Buffer.alloc(1), 0, 1, 0, fail('read'));
      slicer.write(Buffer.alloc(1), 0, 1, 0, fail('write'));
      await slicer.read(Buffer.alloc(1), 0, 1, 0);
      for (const [message, open] of [
        ['data', () => slicer.createReadStream({ highWaterMark: 64 })],
        ['prefetched data', () => slicer.createReadStream()],
        ['sought data', () => new SeekStream(slicer)],
      ]) {
        await new Promise((done) => open().on('data', fail(message)).on('close', done));
      }
      if (${!isReader}) {
        await new Promise((done) => slicer.createWriteStream().on('progress', fail('progress')).on('close', done).end('a'));
      }
      await root.close();
      console.log(seen.join());`,
    );
    const seen = (await output(child)).split(',');
    // The order of answers is promised only at a concurrency of 1.
    if (isConcurrent || isConcat) seen.unshift(...seen.splice(0, 2).sort());
    const streams = ['data', 'prefetched data', 'sought data', ...(isReader ? [] : ['progress'])];
    assert.deepEqual(seen, ['read', 'write', ...streams]);
  });

  if (!isFile) return;

  for (const way of ['autoClose', 'close()']) {
    test(`after ${way}, it never touches the number again once another file has it`, async () => {
      const { slicer, root, path } = await make(TEN, { autoClose: way === 'autoClose' });
      const [[fd], other] = [fdsOn(path), tempFile('other')];
      const closed = event(slicer, 'close');
      slicer.ref();
      slicer.unref();
      await Promise.all([closed, way === 'close()' && root.close()]);
      // A URL's fd is the server's and stays open. Each request would show as a read of it.
      while (openFd(other) < fd);
      const { calls } = spy('read', 'write', 'fstat', 'close');
      for (const method of ['read', 'write']) {
        assert.equal((await called(slicer, method, Buffer.from('x'), 0, 1, 0))[0].code, 'EBADF');
      }
      await assert.rejects(slicer.size(), { code: 'EBADF' });
      assert.deepEqual(await lifeOf(slicer.createWriteStream().end('x')), ['EBADF', 'close']);
      assert.deepEqual(await lifeOf(slicer.createReadStream().resume()), ['EBADF', 'close']);
      for (const reader of READERS) {
        const { bytes, code } = await drain(reader.open(slicer));
        assert.deepEqual([code, bytes.length], ['EBADF', 0], reader.name);
      }
      await root.close();
      assert.deepEqual([calls, fs.readFileSync(other, 'utf8')], [[], 'other']);
    });
  }
});

describe('autoClose', () => {
  test('is off by default', async () => {
    const { slicer, path } = onFd(TEN);
    await collect(slicer.createReadStream());
    await slicer.size();
    assert.equal(fdsOn(path).length, 1);
  });

  test('closes the fd once, after the queued reads', async () => {
    const { slicer, path } = onFd(TEN, { autoClose: true });
    const record = spy('read', 'close');
    const seen = [];
    slicer.ref();
    for (const at of [0, 1, 2]) {
      slicer.read(Buffer.alloc(1), 0, 1, at, (error, _n, byte) => seen.push(error ?? String(byte)));
    }
    slicer.unref();
    slicer.ref();
    slicer.unref();
    await event(slicer, 'close');
    await slicer.close();
    assert.deepEqual(seen, ['0', '1', '2']);
    assert.deepEqual(
      record.calls.map(({ name }) => name),
      ['read', 'read', 'read', 'close'],
    );
    assert.deepEqual([record.mostInFlight, fdsOn(path)], [1, []]);
  });

  test("a 'data' listener can open the next stream in time", async () => {
    const { slicer } = onFd(TEN, { autoClose: true });
    const next = await new Promise((resolve) => {
      const first = slicer.createReadStream({ end: 5 });
      first.on('data', () => resolve(slicer.createReadStream({ start: 5 })));
    });
    assert.equal(String(await collect(next)), '56789');
  });

  test("an 'error' listener, and the callback of end(), can open the next stream", async () => {
    const retried = onFd(TEN, { autoClose: true }).slicer;
    const restore = replace('read', (_real, ...args) => args.at(-1)(osError('EIO'), restore()));
    const retry = await new Promise((resolve) => {
      retried
        .createReadStream()
        .on('error', () => resolve(retried.createReadStream()))
        .resume();
    });
    assert.equal(String(await collect(retry)), TEN);
    const { slicer } = onFd('', { autoClose: true });
    const next = await new Promise((resolve) => {
      slicer.createWriteStream().end('abc', () => resolve(slicer.createReadStream()));
    });
    assert.equal(String(await collect(next)), 'abc');
  });

  test('a stream whose reference a stray unref() spent fails with EBADF if it goes on', async () => {
    const { slicer } = onFd(TEN, { autoClose: true });
    const streams = [slicer.createReadStream(), slicer.createWriteStream()];
    const lives = streams.map(lifeOf);
    slicer.unref();
    slicer.unref();
    await event(slicer, 'close');
    // As with fd-slicer, a stream that is left alone gets no error.
    assert.ok(streams.every((stream) => !stream.destroyed));
    streams[0].resume();
    streams[1].write('x');
    for (const life of lives) assert.deepEqual(await life, ['EBADF', 'close']);
    assert.equal(slicer.refCount, 0);
  });

  test('obeys patches to autoClose, ref() and unref()', async () => {
    const { slicer, path } = onFd(TEN, { autoClose: true });
    slicer.autoClose = false;
    await collect(slicer.createReadStream());
    const seen = [];
    slicer.ref = () => seen.push(++slicer.refCount);
    slicer.unref = () => seen.push(--slicer.refCount);
    await collect(slicer.createReadStream());
    assert.deepEqual([seen, fdsOn(path).length], [[1, 0], 1]);
  });

  test("a failed close is an 'error' and no 'close'", async () => {
    const { slicer } = onFd(TEN, { autoClose: true });
    replace('close', (_real, _fd, callback) => callback(osError('EIO')));
    slicer.on('close', assert.fail).createReadStream().resume();
    assert.equal((await event(slicer, 'error')).code, 'EIO');
  });

  test('a failed close that nothing listens for ends the process', async () => {
    const { status, stderr } = await script(
      `import { createFromFd } from 'fd-slicer-next';
      const slicer = createFromFd(999, { autoClose: true });
      slicer.ref();
      slicer.unref();`,
    ).done;
    assert.equal(status, 1);
    assert.match(stderr, /EBADF|bad file descriptor/i);
  });
});

describe('open() and close()', () => {
  test('stays open until close(), whatever the count', async () => {
    const path = tempFile(TEN);
    const slicer = await open(path, 'r', { autoClose: true });
    await collect(slicer.createReadStream());
    assert.equal(String(await slicer.bytes()), TEN);
    let closes = 0;
    slicer.on('close', () => closes++).ref();
    await slicer.close();
    assert.deepEqual([closes, fdsOn(path)], [1, []]);
  });

  test('takes flags, and size() follows the file', async () => {
    const slicer = await open(join(tempDir(), 'new'), 'wx');
    assert.equal(await slicer.size(), 0);
    await slicer.write(Buffer.from(TEN), 0, 10, 5);
    assert.equal(await slicer.size(), 15);
    await slicer.close();
  });

  test('close() rejects if the closing or a queued write fails', async () => {
    const readOnly = await open(tempFile(TEN));
    const writing = called(readOnly, 'write', Buffer.from('x'), 0, 1, 0);
    await assert.rejects(readOnly.close(), { code: 'EBADF' });
    assert.equal((await writing)[0].code, 'EBADF');
    const { slicer } = onFd(TEN);
    replace('close', (_real, _fd, callback) => callback(osError('EIO')));
    await assert.rejects(slicer.close(), { code: 'EIO' });
  });

  test("close() puts a stream's error before 'close', even with its read in flight", async () => {
    const { slicer } = onFd(noise(MiB));
    const reads = gate('read');
    const seen = [];
    slicer
      .createReadStream()
      .on('error', (error) => seen.push(error.code))
      .resume();
    await reads.reached;
    const closing = slicer.on('close', () => seen.push('close')).close();
    await turn();
    reads.open();
    await closing;
    assert.deepEqual(seen, ['ECLOSED', 'close']);
  });

  testOnLinux(
    'a missing file, a directory and a pipe are quick errors that leak no fd',
    async () => {
      const folder = tempDir();
      const pipe = join(folder, 'pipe');
      execFileSync('mkfifo', [pipe]);
      await assert.rejects(open(join(folder, 'missing')), { code: 'ENOENT' });
      await assert.rejects(open(folder), { code: 'EISDIR' });
      await assert.rejects(open(pipe), { code: 'ESPIPE' });
      assert.deepEqual(fdsOn(folder), []);
      // Node 18.18.0 reads through io_uring, which takes no notice of a position on a pipe.
      if (!isNode || process.version === 'v18.18.0') return;
      for (const [fd, code] of [
        [openFd(folder, 'r'), 'EISDIR'],
        [openFd(pipe), 'ESPIPE'],
      ]) {
        const slicer = createFromFd(fd);
        await assert.rejects(flow(slicer.createReadStream()), { code });
        await assert.rejects(slicer.split(10), { code });
        await assert.rejects(slicer.bytes(), { code });
      }
    },
  );

  test("errors in place of the OS's have its fields, and an exclusive open gives EEXIST", async () => {
    const folder = tempDir();
    const [real] = await called(fs, 'readFile', folder);
    const errno = isNode ? { errno: real.errno } : {};
    await assert.rejects(open(folder), { code: 'EISDIR', path: folder, syscall: 'open', ...errno });
    const [{ code }] = await called(fs, 'open', folder, 'wx');
    await assert.rejects(open(folder, 'wx'), { code });
    const slicer = await open(tempFile(TEN));
    await slicer.close();
    const [closed] = await called(slicer, 'write', Buffer.alloc(1), 0, 1, 0);
    assert.deepEqual([closed.code, closed.syscall], ['EBADF', 'write']);
    if (isNode) assert.equal(getSystemErrorName(closed.errno), 'EBADF');
  });

  testIf(isWindows)('a named pipe is ESPIPE', async () => {
    const path = `\\\\.\\pipe\\slicer-${process.pid}`;
    const server = net.createServer((socket) => socket.on('error', () => {}).end(TEN));
    await event(server.listen(path), 'listening');
    defer(() => server.close());
    await assert.rejects(open(path), { code: 'ESPIPE', path });
    assert.deepEqual(fdsOn(path), []);
  });

  testOnLinux('a file that hides its size is ENOTSUP, never empty', async () => {
    const slicer = createFromFd(openFd('/dev/zero', 'r'));
    await assert.rejects(slicer.bytes(), { code: 'ENOTSUP' });
    await assert.rejects(slicer.split(10), { code: 'ENOTSUP' });
    assert.equal((await collect(slicer.createReadStream({ end: 10 }))).length, 10);
  });

  test('bytes() of more than a Buffer holds is a RangeError', async () => {
    const { slicer } = onFd(TEN);
    const size = Math.min(constants.MAX_LENGTH + 1, 2 ** 52);
    replace('fstat', (real, fd, done) =>
      real(fd, (_, stats) => done(null, Object.assign(stats, { size }))),
    );
    await assert.rejects(slicer.bytes(), { name: 'RangeError', code: 'ERR_OUT_OF_RANGE' });
  });
});

describe('a FileHandle', () => {
  test('is closed through its own close()', async () => {
    const handle = await fs.promises.open(tempFile(TEN));
    const slicer = createFromFd(handle, { autoClose: true });
    assert.equal(slicer.fd, handle.fd);
    const closed = event(slicer, 'close');
    assert.equal(String(await collect(slicer.createReadStream())), TEN);
    await closed;
    assert.equal(handle.fd, -1);
  });

  test('is EBADF once closed, and its old number is left alone', async () => {
    const handle = await fs.promises.open(tempFile(TEN));
    const slicer = createFromFd(handle);
    await handle.close();
    const { calls } = spy('read', 'close');
    assert.throws(() => createFromFd(handle), { code: 'EBADF' });
    await assert.rejects(slicer.read(Buffer.alloc(1), 0, 1, 0), { code: 'EBADF' });
    await slicer.close();
    assert.deepEqual(calls, []);
  });

  test('that is closed under bytes() or a long batch never reaches the next file', async () => {
    const data = noise(3000);
    for (let round = 0; round < 30; round++) {
      const [path, other] = [tempFile(data), tempFile(Buffer.alloc(3000))];
      const handle = await fs.promises.open(path, 'r+');
      const slicer = createFromFd(handle);
      const stream = slicer.createWriteStream().on('error', () => {});
      stream.cork();
      for (let at = 0; round % 2 && at < 3000; at++) stream.write(data.subarray(at, at + 1));
      const closed = event(stream.end(), 'close');
      const reading = slicer.bytes().then(
        (bytes) => sameBytes(bytes, data),
        ({ code }) => assert.equal(code, 'EBADF'),
      );
      await handle.close();
      openFd(other);
      await Promise.all([reading, closed]);
      sameBytes(fs.readFileSync(other), Buffer.alloc(3000));
    }
  });

  test('does all its I/O through the handle', async () => {
    const slicer = createFromFd(await fs.promises.open(tempFile(TEN), 'r+'));
    const { calls } = spy('read', 'write', 'writev', 'fstat', 'fsync', 'close');
    await event(slicer.createWriteStream({ start: 8, flush: true }).end('abc'), 'close');
    assert.equal(String(await slicer.bytes()), '01234567abc');
    await slicer.close();
    assert.deepEqual(calls, []);
  });

  if (isNode) {
    test('is kept alive', async () => {
      const child = script(
        `import fs from 'node:fs/promises';
        import { createFromFd } from 'fd-slicer-next';
        const slicer = await fs.open(process.argv[2]).then(createFromFd);
        for (let i = 0; i < 3; i++) await new Promise((resolve) => setImmediate(resolve, gc()));
        console.log(String(await slicer.bytes()));
        await slicer.close();`,
        { flags: ['--expose-gc'], args: [tempFile(TEN)] },
      );
      assert.equal(await output(child), TEN);
    });
  }
});
