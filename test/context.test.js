// A callback or an event runs in the async context of whoever made the call or the stream.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { join } from 'node:path';
import { createFromReader } from 'fd-slicer-next';
import { WriteStream as Capacitor } from 'fd-slicer-next/capacitor';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import SeekStream from 'fd-slicer-next/seek';
import { defer } from './support/cleanup.js';
import { KiB, MiB, noise, tempDir, tempFile } from './support/data.js';
import { called, event } from './support/events.js';
import { replace } from './support/fs-double.js';
import { forEachKind, forEachWritableKind } from './support/kinds.js';

const storage = new AsyncLocalStorage();
const TEN = '0123456789';
const LONG = noise(MiB);

/** Runs each action in a context of its own, all at once, and checks where each calls back. */
async function assertContexts(actions) {
  defer(() => storage.disable());
  const names = Object.keys(actions);
  const seen = names.map(
    (name) =>
      new Promise((resolve) => storage.run(name, actions[name], () => resolve(storage.getStore()))),
  );
  assert.deepEqual(await Promise.all(seen), names);
}

const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** The readers that have events. The others give promises, whose contexts the runtime keeps. */
const STREAMS = {
  'a read stream': (slicer) => slicer.createReadStream({ highWaterMark: 64 * KiB }),
  'a read stream that prefetches': (slicer) => slicer.createReadStream(),
  'a seeking stream': (slicer) => new SeekStream(slicer),
};

forEachKind(({ make }) => {
  test('calls and streams that share the queue keep their contexts', async () => {
    const { slicer } = await make(TEN);
    return assertContexts({
      ...many(5, (at) => (done) => slicer.read(Buffer.alloc(1), 0, 1, at, done)),
      data: (done) => slicer.createReadStream().on('data', done),
      end: (done) => slicer.createReadStream().on('end', done).resume(),
      seek: (done) => new SeekStream(slicer).on('end', done).resume(),
    });
  });

  for (const [name, open] of Object.entries(STREAMS)) {
    test(`${name} keeps its context in each event, while others read the same bytes`, async () => {
      const { slicer } = await make(LONG, { maxChunkSize: 64 * KiB });
      defer(() => storage.disable());
      const contextsOf = async () => {
        const [stream, seen] = [open(slicer), new Set()];
        for (const each of ['data', 'end', 'close'])
          stream.on(each, () => seen.add(storage.getStore()));
        await event(stream, 'close');
        return [...seen];
      };
      const seen = await Promise.all(many(3, (index) => storage.run(index, contextsOf)));
      assert.deepEqual(seen, [[0], [1], [2]]);
    });

    test(`${name} that somebody else's close() fails keeps its context`, async () => {
      const { slicer, root } = await make(TEN);
      return assertContexts({
        reader: (done) => open(slicer).on('error', done),
        closer: (done) => root.close().then(done),
      });
    });
  }
});

forEachWritableKind(({ make }) => {
  test('each callback of a write stream keeps its context', async () => {
    const stream = (await make(TEN)).slicer.createWriteStream();
    return assertContexts({
      ...many(4, () => (done) => stream.write('a', done)),
      end: (done) => stream.end(done),
    });
  });
});

forEachKind(
  ({ make }) => {
    test('pend.wait() keeps its context', async () => {
      const { slicer, root } = await make(TEN);
      return assertContexts({
        read: (done) => slicer.read(Buffer.alloc(1), 0, 1, 0, done),
        wait: (done) => root.pend.wait(done),
      });
    });
  },
  // A buffer has no queue.
  ({ isFile }) => isFile,
);

test('a reader is asked in the context of the call that needs the bytes', () => {
  const askers = [];
  const read = async (position) => askers[position]() ?? Buffer.alloc(1);
  const slicer = createFromReader({ size: 5, read }, { readAhead: false });
  return assertContexts(
    many(5, (at) => (done) => {
      askers[at] = done;
      slicer.read(Buffer.alloc(1), 0, 1, at, () => {});
    }),
  );
});

describe('random access', () => {
  function opened(path, options) {
    const file = new RandomAccessFile(path, options);
    defer(() => called(file, 'close'));
    return file;
  }

  test('200 reads that are outstanding keep their contexts', async () => {
    const file = opened(tempFile(noise(MiB)));
    await called(file, 'open');
    // The first read is slow, so that later ones are answered from its callback.
    let startFirst;
    replace('read', (real, ...args) => {
      const [position, callback] = args.slice(-2);
      const start = () =>
        real(...args.slice(0, -1), (...result) => {
          callback(...result);
          if (position === 2 * 4096) startFirst();
        });
      if (position === 0) startFirst = start;
      else start();
    });
    await assertContexts(many(200, (at) => (done) => file.read(4096 * at, 4096, done)));
  });

  test("so do reads that finish in any order under Node's own fs", async () => {
    const file = opened(tempFile(noise(8 * MiB)));
    await called(file, 'open');
    // The short reads finish before the long one, and are answered from its callback.
    await assertContexts(many(200, (at) => (done) => file.read(at, at % 50 ? 1 : 7 * MiB, done)));
  });

  test('so do writes under a wrapper that queues its calls', async () => {
    const file = opened(tempFile(TEN));
    await called(file, 'open');
    const queued = [];
    replace('write', (real, ...args) => queued.push(() => real(...args)));
    const checked = assertContexts(
      many(3, (at) => (done) => file.write(at, Buffer.from('a'), done)),
    );
    for (const start of queued) start();
    await checked;
  });

  test('so does a read that waits for a write, and whose alloc() then throws', async () => {
    const alloc = () => assert.fail('no memory');
    const file = opened(tempFile(TEN), { alloc });
    await called(file, 'open');
    await assertContexts({
      write: (done) => file.write(0, Buffer.from('a'), done),
      read: (done) => file.read(0, 1, done),
    });
  });

  test('so do calls that wait for the open, clash, or fail', () => {
    const file = opened(tempFile(TEN));
    return assertContexts({
      ...many(4, () => (done) => file.write(0, Buffer.from('ab'), done)),
      stat: (done) => file.stat(done),
      bad: (done) => file.read(-2, 1, done),
      emitted: (done) => file.on('error', done).truncate(Number.NaN),
      suspend: (done) => file.suspend(done),
      unsuspend: (done) => file.on('unsuspend', done).open(),
      close: (done) => file.close(done),
    });
  });

  test("a file that the pool suspends for another emits that in its maker's context", () => {
    const [pool, folder] = [RandomAccessFile.createPool(1), tempDir()];
    const write = (name) => {
      const file = opened(join(folder, name), { pool });
      file.write(0, Buffer.from('a'));
      return file;
    };
    return assertContexts({
      first: (done) => write('first').on('suspend', done),
      second: (done) => write('second').on('open', done),
    });
  });
});

describe('the capacitor', () => {
  test("its readers keep their contexts when it fails, and it keeps its own when it's freed", async () => {
    const failing = new Capacitor().on('error', () => {});
    await assertContexts({
      ...many(2, () => (done) => failing.createReadStream().on('error', done)),
      writer: (done) => failing.on('error', done).destroy(new Error('cut off')),
    });

    let freed;
    await assertContexts({
      writer(done) {
        freed = new Capacitor().end('abc').on('close', done);
      },
      async reader(done) {
        await event(freed, 'finish');
        freed.createReadStream().on('end', done).resume();
        freed.release();
      },
    });
  });
});
