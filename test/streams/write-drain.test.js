// What a producer writes in response to 'drain' goes out as one batch. The delay must change no bytes and no order.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import fs from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { concat } from 'fd-slicer-next';
import { WriteStream as Capacitor } from 'fd-slicer-next/capacitor';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { called, collect, event, turn } from '../support/events.js';
import { replace, spy } from '../support/fs-double.js';
import { onFd } from '../support/kinds.js';

const DOTS = '..........';

test("what a 'drain' listener writes is one batch, and goes ahead of its later calls", async () => {
  const { slicer } = onFd(DOTS);
  const { calls } = spy('write', 'writev');
  const stream = slicer.createWriteStream({ highWaterMark: 3 });
  for (const chunk of 'abc') stream.write(chunk);
  const reading = await new Promise((resolve) => {
    stream.once('drain', () => {
      for (const chunk of 'def') stream.write(chunk);
      resolve(slicer.bytes());
    });
  });
  assert.deepEqual([String(reading), calls.length], ['abcdef....', 3]);
  await event(stream.end(), 'close');
});

test("an async generator's chunks go out in one call for each 'drain'", async () => {
  const data = noise(100 * KiB);
  const { slicer, stored } = onFd('');
  const { calls } = spy('write', 'writev');
  async function* generate() {
    for (let at = 0; at < data.length; at += KiB) yield data.subarray(at, at + KiB);
  }
  await pipeline(generate(), slicer.createWriteStream({ highWaterMark: 10 * KiB }));
  sameBytes(stored(), data);
  // The very first chunk goes alone.
  assert.equal(calls.length, 11);
});

/** Each runs `respond` when the stream has drained. */
const RESPONSES = {
  "in a 'drain' listener": (stream, respond) =>
    new Promise((resolve) => stream.once('drain', () => resolve(respond()))),
  "after awaiting 'drain'": (stream, respond) => once(stream, 'drain').then(respond),
};

for (const [when, onDrain] of Object.entries(RESPONSES)) {
  /** Writes 'abc' from `start`, writes 'd' in response to the 'drain', and then calls `next`. */
  function writeThen(slicer, next, start = 0) {
    const stream = slicer.createWriteStream({ start, highWaterMark: 3 });
    defer(() => stream.destroy());
    for (const chunk of 'abc') stream.write(chunk);
    return onDrain(stream, () => {
      stream.write('d');
      return next(stream);
    });
  }

  describe(`a chunk that is written ${when}`, () => {
    test('is stored by a capacitor that is destroyed at once', async () => {
      const writer = new Capacitor({ highWaterMark: 3 });
      for (const chunk of 'abc') writer.write(chunk);
      const [error] = await onDrain(writer, () => {
        const written = called(writer, 'write', 'd');
        writer.destroy();
        return written;
      });
      assert.ifError(error);
    });

    test('is stored with no further call', async () => {
      const { slicer, stored } = onFd(DOTS);
      const stream = await writeThen(slicer, (stream) =>
        event(stream, 'progress').then(() => stream),
      );
      assert.deepEqual([String(stored()), stream.writableCorked], ['abcd......', 0]);
    });

    test('is seen by a read(), with the cache on', async () => {
      const { slicer } = onFd(DOTS, { readAhead: true });
      const target = Buffer.alloc(5);
      const stream = slicer.createWriteStream({ highWaterMark: 3 });
      for (const chunk of 'abc') stream.write(chunk);
      // This read follows the last batch. Its mock answers at once, so the cache is full before the 'drain'.
      replace('read', (_real, ...args) => args.pop()(null, fs.readSync(...args)));
      stream.once('progress', () => process.nextTick(() => slicer.read(Buffer.alloc(5), 0, 5, 0)));
      await onDrain(stream, () => {
        stream.write('d');
        return called(slicer, 'read', target, 0, 5, 0);
      });
      assert.equal(String(target), 'abcd.');
      await event(stream.end(), 'close');
    });

    test("goes ahead of another stream's chunk", async () => {
      const { slicer, stored } = onFd(DOTS);
      await writeThen(slicer, () =>
        event(slicer.createWriteStream({ start: 3 }).end('X'), 'close'),
      );
      assert.equal(String(stored()), 'abcX......');
    });

    test('counts as pending, and pend.wait() waits for it', async () => {
      const { slicer, stored } = onFd(DOTS);
      const seen = await writeThen(slicer, () => {
        const { pending } = slicer.pend;
        return new Promise((resolve) =>
          slicer.pend.wait(() => resolve([pending, String(stored())])),
        );
      });
      assert.deepEqual(seen, [1, 'abcd......']);
    });

    test('is stored though the stream is destroyed at once', async () => {
      const { slicer, stored } = onFd(DOTS);
      await writeThen(slicer, (stream) => event(stream.destroy(), 'close'));
      assert.equal(String(stored()), 'abcd......');
    });

    test('is not held back by a later cork()', async () => {
      const { slicer, stored } = onFd(DOTS);
      await writeThen(slicer, (stream) => {
        stream.cork();
        stream.write('e');
        return event(stream, 'progress');
      });
      await slicer.size();
      assert.equal(String(stored()), 'abcd......');
    });

    test('is not moved by a later change of pos', async () => {
      for (const finish of [
        (stream) => stream.end('e'),
        (stream) => stream.write('e', () => stream.end()),
      ]) {
        const { slicer, stored } = onFd(DOTS);
        await writeThen(slicer, (stream) => {
          stream.pos = 6;
          finish(stream);
          return event(stream, 'close');
        });
        // As in fd-slicer, the write in flight still adds its length to the new position.
        assert.equal(String(stored()), 'abcd...e..');
      }
    });

    test('is stored though the slicer is closed at once, and close() reports no loss', async () => {
      const { slicer, stored } = onFd(DOTS);
      await writeThen(slicer, () => slicer.close());
      assert.equal(String(stored()), 'abcd......');
    });

    test("is not hidden by the bytes that a concatenation's reader has prefetched", async () => {
      const { slicer } = onFd(Buffer.alloc(MiB, '.'));
      const joined = await concat([slicer]);
      defer(() => joined.close());
      const chunks = joined.chunks({ size: KiB });
      await chunks.next();
      await turn();
      const rest = await writeThen(slicer, () => collect(chunks), KiB - 3);
      assert.equal(String(rest.subarray(0, 3)), 'd..');
    });

    test("reports its progress in the writer's context, though another caller's read flushes it", async () => {
      const { slicer } = onFd(DOTS);
      const storage = new AsyncLocalStorage();
      defer(() => storage.disable());
      const seen = await storage.run('writer', writeThen, slicer, (stream) => {
        storage.run('reader', () => slicer.size());
        return new Promise((resolve) => stream.once('progress', () => resolve(storage.getStore())));
      });
      assert.equal(seen, 'writer');
    });
  });
}

test("a stream is not corked after 'drain' until it is written to, and then takes its writer's context", async () => {
  const stream = onFd(DOTS).slicer.createWriteStream({ highWaterMark: 3 });
  const storage = new AsyncLocalStorage();
  defer(() => storage.disable());
  for (const chunk of 'abc') storage.run('first', () => stream.write(chunk));
  await once(stream, 'drain');
  assert.equal(stream.writableCorked, 0);
  storage.run('second', () => stream.write('d'));
  const seen = await new Promise((resolve) =>
    stream.once('progress', () => resolve(storage.getStore())),
  );
  assert.equal(seen, 'second');
  await event(stream.end(), 'close');
});
