// A read() whose bytes are cached needs no I/O, and must still keep its place among the other events.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import fs from 'node:fs';
import { defer } from '../support/cleanup.js';
import { called, event } from '../support/events.js';
import { replace, spy } from '../support/fs-double.js';
import { forEachKind, onFd } from '../support/kinds.js';

const TEN = '0123456789';

const hasCache = ({ isFile, isConcat, name }) => isFile && !isConcat && !name.includes('without');

forEachKind(({ make }) => {
  /** A slicer with all of its bytes in the cache, and a function that logs a read's answer. */
  async function warmed() {
    const made = await make(TEN, { readAhead: true });
    await made.slicer.read(Buffer.alloc(10), 0, 10, 0);
    const log = [];
    const read = (position, length, then) =>
      made.slicer.read(Buffer.alloc(length, '.'), 0, length, position, (error, count, buffer) => {
        log.push(error ? error.code : `${buffer} ${count}`);
        then?.();
      });
    return { ...made, log, read };
  }

  test('cached reads call back later and in order, and make no call', async () => {
    const { log, read } = await warmed();
    const { calls } = spy('read');
    await new Promise((resolve) => {
      read(0, 2, () => read(8, 2, resolve));
      read(2, 3);
      read(5, 1);
      log.push('returned');
    });
    assert.deepEqual(log, ['returned', '01 2', '234 3', '5 1', '89 2']);
    assert.equal(calls.length, 0);
  });

  test("a cached read calls back after its caller's ticks and microtasks, with no `this`", async () => {
    const { slicer, log, read } = await warmed();
    await new Promise((resolve) =>
      read(0, 1, () => {
        slicer.read(Buffer.alloc(1), 0, 1, 1, function () {
          resolve(log.push(this));
        });
        process.nextTick(() => log.push('tick'));
        Promise.resolve()
          .then()
          .then()
          .then(() => log.push('microtask'));
      }),
    );
    assert.deepEqual(log, ['0 1', 'tick', 'microtask', undefined]);
  });

  test('a cached read stops at the end of the data', async () => {
    const { log, read } = await warmed();
    for (const position of [8, 10]) await new Promise((resolve) => read(position, 4, resolve));
    assert.deepEqual(log, ['89.. 2', '.... 0']);
  });

  test('a cached read is pending until pend.wait() has called back, just before it', async () => {
    const { root, log, read } = await warmed();
    await new Promise((resolve) => {
      read(0, 2, resolve);
      log.push(root.pend.pending);
      root.pend.wait(() => log.push('idle'));
    });
    assert.deepEqual(log, [1, 'idle', '01 2']);
  });

  test('close() waits for a cached read, and refuses a later one', async () => {
    const { root, log, read } = await warmed();
    const closed = event(root, 'close').then(() => log.push('close'));
    read(0, 2);
    root.close();
    await closed;
    await new Promise((resolve) => read(0, 2, resolve));
    assert.deepEqual(log, ['01 2', 'close', 'EBADF']);
  });

  test("a tick from a cached read's callback runs before a microtask from it", async () => {
    const { log, read } = await warmed();
    await new Promise((resolve) =>
      read(0, 1, () => {
        read(1, 1, () => {
          Promise.resolve().then(() => resolve(log.push('microtask')));
          process.nextTick(() => log.push('tick'));
        });
      }),
    );
    assert.deepEqual(log, ['0 1', '1 1', 'tick', 'microtask']);
  });

  test('a cached read is refused as soon as close() has been called', async () => {
    const { root, log, read } = await warmed();
    // The stream delays the closing, so the queue is still idle.
    root.createReadStream();
    const closing = root.close();
    await new Promise((resolve) => read(0, 2, resolve));
    await closing;
    assert.deepEqual(log, ['EBADF']);
  });

  test('a chain of cached reads yields to the event loop, and keeps its context', async () => {
    const { read } = await warmed();
    const [storage, seen] = [new AsyncLocalStorage(), new Set()];
    defer(() => storage.disable());
    let [left, leftAtImmediate] = [5000, 0];
    setImmediate(() => {
      leftAtImmediate = left;
    });
    await new Promise((resolve) => {
      const next = () => {
        seen.add(storage.getStore());
        if (--left === 0) resolve();
        else read(0, 1, next);
      };
      storage.run('caller', next);
    });
    assert.ok(leftAtImmediate > 4000, `${leftAtImmediate} reads were left`);
    assert.deepEqual([...seen], ['caller']);
  });
}, hasCache);

forEachKind(
  ({ make }) => {
    test('a cached read waits for an earlier task of pend.go()', async () => {
      const { slicer, root } = await make(TEN, { readAhead: true });
      const log = [];
      await slicer.read(Buffer.alloc(10), 0, 10, 0);
      root.pend.go((done) => setImmediate(() => done(void log.push('task'))));
      await called(slicer, 'read', Buffer.alloc(1), 0, 1, 0);
      assert.deepEqual(log, ['task']);
    });

    test("a cached read from pend.wait() calls back after the queue's last read", async () => {
      const { slicer, root } = await make(TEN, { readAhead: true });
      await slicer.read(Buffer.alloc(10), 0, 10, 0);
      const log = [];
      const read = (name, then) =>
        slicer.read(Buffer.alloc(1), 0, 1, 0, () => {
          log.push(name);
          then?.();
        });
      await new Promise((resolve) => {
        // The queue is busy again when it first tries to call back, so it calls back early the next time.
        root.pend.go((done) =>
          setImmediate(() => {
            done();
            slicer.size();
            process.nextTick(() => read('last'));
          }),
        );
        root.pend.wait(() => read('from wait()', resolve));
      });
      assert.deepEqual(log, ['last', 'from wait()']);
    });
  },
  (kind) => hasCache(kind) && !kind.isConcurrent,
);

test("a cached read sees a chunk that was written in response to 'drain'", async () => {
  const { slicer } = onFd(TEN, { readAhead: true });
  // A read that answers at once fills the cache again between the stream's write and its 'drain'.
  replace('read', (_real, ...args) => args.pop()(null, fs.readSync(...args)));
  const stream = slicer.createWriteStream({ highWaterMark: 3 });
  stream.cork();
  for (const chunk of 'abc') stream.write(chunk);
  stream.uncork();
  slicer.read(Buffer.alloc(10), 0, 10, 0, () => {});
  const [, , bytes] = await new Promise((resolve) =>
    stream.once('drain', () => {
      stream.write('d');
      resolve(called(slicer, 'read', Buffer.alloc(5), 0, 5, 0));
    }),
  );
  assert.equal(String(bytes), 'abcd4');
  await event(stream.end(), 'close');
});
