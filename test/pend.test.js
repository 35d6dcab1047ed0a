// `slicer.pend`, the queue as fd-slicer shows it. fd-slicer runs the programs that it is the judge of.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import * as ours from 'fd-slicer-next';
import { MiB, noise, sameBytes, tempFile } from './support/data.js';
import { openFd } from './support/descriptors.js';
import { called, collect, event, turn, until } from './support/events.js';
import { replace } from './support/fs-double.js';
import { forEachKind, onFd } from './support/kinds.js';
import { output, script } from './support/programs.js';

const original = createRequire(import.meta.url)('fd-slicer-original');
const TEN = '0123456789';

const readInto = (seen, slicer) =>
  called(slicer, 'read', Buffer.alloc(3), 0, 3, 0).then(([, , bytes]) => seen.push(String(bytes)));

/** Each gets a slicer and a list for what it sees, and is followed by what that list must be. */
const PROGRAMS = {
  'go() runs a task between the calls around it': [
    async (slicer, seen) => {
      const before = readInto(seen, slicer);
      slicer.pend.go((done) => fs.write(slicer.fd, 'abc', 0, done));
      await Promise.all([before, readInto(seen, slicer)]);
    },
    ['012', 'abc'],
  ],
  'go() starts a task at once on an idle queue, and done() frees the queue at once': [
    ({ pend }, seen) => {
      for (const name of ['a', 'b']) pend.go((done) => seen.push(name, pend.pending) && done());
      pend.wait((error) => seen.push(error ?? null, pend.pending, pend.max));
    },
    ['a', 1, 'b', 1, null, 0, 1],
  ],
  'wait() gets the first error that a task has given, and later calls still work': [
    async (slicer, seen) => {
      for (const text of ['one', 'two']) slicer.pend.go((done) => setImmediate(done, Error(text)));
      const [error] = await called(slicer.pend, 'wait');
      seen.push(error.message, slicer.pend.error.message);
      await readInto(seen, slicer);
    },
    ['one', 'one', '012'],
  ],
  'go() still runs a task after an autoClose': [
    async (slicer, seen) => {
      Object.assign(slicer, { autoClose: true }).ref();
      slicer.unref();
      await event(slicer, 'close');
      slicer.pend.go((done) => seen.push('task') && done());
    },
    ['task'],
  ],
  'a second call of done() throws': [
    ({ pend }, seen) => {
      pend.go((done) => {
        done();
        assert.throws(done, { message: 'callback called twice' });
        seen.push(pend.pending);
      });
    },
    [0],
  ],
  'hold() keeps later calls waiting, beyond a call that is running': [
    async (slicer, seen) => {
      const running = readInto(seen, slicer);
      const release = slicer.pend.hold();
      const later = readInto(seen, slicer);
      await running.then(turn).then(turn);
      fs.writeSync(slicer.fd, 'abc', 0);
      release();
      await later;
    },
    ['012', 'abc'],
  ],
};

const SLICERS = {
  'fd-slicer': (fd) => original.createFromFd(fd),
  ours: (fd) => ours.createFromFd(fd),
  'ours with readAhead': (fd) => ours.createFromFd(fd, { readAhead: true }),
};

for (const [title, [program, expected]] of Object.entries(PROGRAMS)) {
  test(title, async () => {
    for (const [name, make] of Object.entries(SLICERS)) {
      const seen = [];
      await program(make(openFd(tempFile(TEN))), seen);
      assert.deepEqual(seen, expected, name);
    }
  });
}

test('a stream sees what a task writes to the fd, in bytes that it had prefetched', async () => {
  const data = noise(2 * MiB);
  const { slicer } = onFd(data);
  const stream = slicer.createReadStream();
  const steps = stream[Symbol.asyncIterator]();
  const chunks = [];
  while (stream.pos < MiB) chunks.push((await steps.next()).value);
  await called(slicer.pend, 'wait');
  const at = stream.pos;
  slicer.pend.go((done) => fs.write(slicer.fd, 'news', at, done));
  sameBytes(Buffer.concat([...chunks, await collect(steps)]), data.fill('news', at, at + 4));
});

test('the cache keeps nothing from a read that was queued before a task', async () => {
  const { slicer } = onFd(noise(MiB), { readAhead: true });
  const read = (position) => called(slicer, 'read', Buffer.alloc(3), 0, 3, position);
  const earlier = [read(MiB / 2), read(0)];
  slicer.pend.go((done) => fs.write(slicer.fd, 'abc', 0, done));
  await Promise.all(earlier);
  await called(slicer.pend, 'wait');
  assert.equal(String((await read(0))[2]), 'abc');
});

test('the cache keeps nothing from a read that was in flight during a hold()', async () => {
  const { slicer } = onFd(TEN, { readAhead: true });
  const restore = replace('read', (real, ...args) => {
    const callback = args.pop();
    restore();
    real(...args, (...result) => {
      const release = slicer.pend.hold();
      fs.writeSync(slicer.fd, 'abc', 0);
      release();
      callback(...result);
    });
  });
  await slicer.bytes();
  assert.equal(String(await slicer.bytes({ end: 3 })), 'abc');
});

forEachKind(
  ({ make }) => {
    test('close() waits for a task', async () => {
      const { root } = await make(TEN);
      const seen = [];
      root.pend.go(
        (done) =>
          void turn()
            .then(turn)
            .then(() => seen.push('task') && done()),
      );
      await root.close();
      assert.deepEqual(seen, ['task']);
    });

    test('after close(), go() and hold() throw EBADF', async () => {
      const { root } = await make(TEN);
      const closed = root.close();
      assert.throws(() => root.pend.go(assert.fail), { code: 'EBADF' });
      assert.throws(() => root.pend.hold(), { code: 'EBADF' });
      await closed;
    });

    test('wait() refuses a missing callback at once', async () => {
      const { slicer, root } = await make(TEN);
      const reading = slicer.bytes();
      assert.throws(() => root.pend.wait(), { code: 'ERR_INVALID_ARG_TYPE' });
      await reading;
    });

    test('wait() calls back between the calls of a loop that waits for it', async () => {
      const { slicer, root } = await make(TEN);
      const first = slicer.size();
      let [pending, calls] = [undefined, 0];
      root.pend.wait(() => {
        ({ pending } = root.pend);
      });
      for (await first; pending === undefined && calls < 1000; calls++) await slicer.bytes();
      assert.deepEqual([pending, calls < 1000], [0, true]);
    });

    test('wait() calls back with nothing pending, although a promise handler starts the next call', async () => {
      const { slicer, root } = await make(TEN);
      const calls = slicer.bytes().then(() => slicer.bytes());
      let pending;
      root.pend.wait(() => {
        ({ pending } = root.pend);
      });
      await Promise.all([calls, until(() => pending !== undefined)]);
      assert.equal(pending, 0);
    });
  },
  ({ isFile }) => isFile,
);

test('a task that throws, or is no function, blocks nothing', async () => {
  const child = script(
    `import fs from 'node:fs';
    import { createFromFd } from 'fd-slicer-next';
    const slicer = createFromFd(fs.openSync(process.argv[2]));
    const seen = [];
    const uncaught = new Promise((resolve) => process.on('uncaughtException', resolve));
    const fail = (message) => () => { throw new Error(message); };
    for (const task of [fail('now'), undefined]) {
      try { slicer.pend.go(task); } catch (error) { seen.push(error.code ?? error.message); }
    }
    const first = slicer.bytes();
    slicer.pend.go(fail('later'));
    seen.push(String(await first), String(await slicer.bytes()), 'uncaught ' + (await uncaught).message);
    console.log(seen.sort().join());`,
    { args: [tempFile(TEN)] },
  );
  assert.equal(await output(child), `${TEN},${TEN},ERR_INVALID_ARG_TYPE,now,uncaught later`);
});
