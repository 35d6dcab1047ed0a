// Prefetching changes speed and never a result: every reader, on each kind of slicer.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createFromFd } from 'fd-slicer-next';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { collect, event, turn, until } from '../support/events.js';
import { osError, replace, spy } from '../support/fs-double.js';
import { forEachWritableKind, onFd } from '../support/kinds.js';
import { drain } from '../support/readers.js';
import { forEachPair, NOISE } from './reader-table.js';

const NEWS = Buffer.from('news');
const DATA = NOISE.subarray(0, 7 * MiB);

const isIdle = ({ pend }) => turn().then(() => until(() => !pend?.pending));
const bytesRead = ({ calls }) => calls.reduce((sum, { args }) => sum + args[3], 0);

/** Resolves to at least `count` bytes of a reader, once the reader has prefetched what it wants to. */
async function take(reading, count, root) {
  const pieces = [];
  for (let taken = 0; taken < count; taken += pieces.at(-1).length)
    pieces.push(await reading.next());
  await isIdle(root);
  return Buffer.concat(pieces);
}

const WRITES = {
  'write()': (slicer, at) => slicer.write(NEWS, 0, 4, at),
  "a view's write()": (slicer, at) => slicer.slice(at - 9).write(NEWS, 0, 4, 9),
  'a write stream': (slicer, start) =>
    event(slicer.createWriteStream({ start }).end(NEWS), 'finish'),
};

function writes({ open, step, buffers = 0 }, { make, isFile }) {
  test('sees a completed write in all bytes that it has yet to hand over', async () => {
    for (const write of Object.values(WRITES)) {
      for (const distance of [0, 100 * KiB, 2.5 * MiB]) {
        const { slicer, root } = await make(DATA, { maxChunkSize: step });
        const reading = open(slicer, { start: 5 });
        const first = await take(reading, 600 * KiB, root);
        const at = 5 + first.length + buffers + distance;
        await write(slicer, at);
        const rest = await take(reading, buffers + distance + 4, root);
        const expected = Buffer.from(DATA).fill(NEWS, at, at + 4);
        const bytes = Buffer.concat([first, rest]);
        sameBytes(bytes, expected.subarray(5, 5 + bytes.length));
        await root.close();
      }
    }
  });

  if (!isFile) return;

  /** Makes a write at `placeOf(start, end)` after every `period` steps, and checks what that costs. */
  async function assertReadsAtMost(times, period, placeOf) {
    const data = DATA.subarray(0, 200 * step);
    const { slicer } = await make(data);
    const [reads, reading] = [spy('read'), open(slicer, { end: data.length })];
    let position = 0;
    for (
      let steps = 1, bytes = await reading.next();
      bytes;
      bytes = await reading.next(), steps++
    ) {
      const at = placeOf(position, position + bytes.length);
      position += bytes.length;
      const same = data.subarray(at, at + bytes.length);
      if (steps % period === 0) await slicer.write(same, 0, same.length, at);
    }
    assert.equal(position, data.length);
    // The cache rounds to pages, and is emptied by each write.
    const allowed = times * data.length + reads.calls.length * 8 * KiB;
    assert.ok(bytesRead(reads) <= allowed, `${bytesRead(reads) / data.length} times`);
  }

  for (const period of [1, 8]) {
    test(`reads the file about once while one step in ${period} rewrites it in place`, () =>
      assertReadsAtMost(1.15, period, (start) => start));
  }

  test('reads the file at most three times while each step writes just ahead', () =>
    assertReadsAtMost(3, 1, (_start, end) => end + buffers));
}

forEachPair(writes, ({ isCall }, { isReader }) => !isCall && !isReader);

forEachPair(
  ({ open, step }, { make, hangsUp }) => {
    test('does not fail for a prefetch that failed while its consumer was busy', async () => {
      // After one long step, a URL has asked for all of a shorter range already.
      const data = hangsUp && step > MiB ? noise(48 * MiB) : DATA;
      const { slicer, root } = await make(data);
      const reading = open(slicer);
      const pieces = [await reading.next()];
      // A stream asks for bytes when its buffer has room, so those fail only past that buffer.
      let [taken, failures] = [pieces[0].length, 0];
      const restore = replace('read', (real, ...args) => {
        if (args[4] < taken + Math.max(step, 192 * KiB)) return real(...args);
        failures++;
        setImmediate(args.at(-1), osError('EIO'));
      });
      while (failures === 0 && taken < data.length - 3 * MiB) {
        pieces.push(await reading.next());
        await isIdle(root);
        if (failures === 0) taken += pieces.at(-1).length;
      }
      restore();
      const rest = await drain(reading);
      assert.deepEqual([failures > 0, rest.code], [true, undefined]);
      sameBytes(Buffer.concat([...pieces, rest.bytes]), data);
    });
  },
  ({ hasWindow, step }, { isFile, asksOnce }) => isFile && !asksOnce && (hasWindow || step > MiB),
);

describe('chunks()', () => {
  for (const flags of ['r+', 'a+']) {
    test(`sees a write that extends a file opened with ${flags}, after it has found the end`, async () => {
      for (const length of [20, 25]) {
        const fd = fs.openSync(tempFile(DATA.subarray(0, length)), flags);
        const slicer = createFromFd(fd);
        defer(() => slicer.close());
        const steps = slicer.chunks({ size: 10 });
        const first = Buffer.from((await steps.next()).value);
        await slicer.write(DATA, length, 17, flags === 'a+' ? 0 : length);
        const sizes = [];
        const rest = [];
        for await (const chunk of steps) sizes.push(rest[rest.push(Buffer.from(chunk)) - 1].length);
        sameBytes(Buffer.concat([first, ...rest]), DATA.subarray(0, length + 17));
        assert.deepEqual(sizes, length === 20 ? [10, 10, 7] : [10, 10, 10, 2]);
      }
    });
  }

  forEachWritableKind(({ make }) => {
    test('sees a write in each of hundreds of iterators', async () => {
      const { slicer } = await make(Buffer.alloc(300 * 8));
      const parts = await slicer.split(8);
      const all = parts.map((part) => part.chunks({ size: 4 }));
      await Promise.all(all.map((steps) => steps.next()));
      await Promise.all(parts.map((part) => part.write(NEWS, 0, 4, 4)));
      for (const steps of all) sameBytes(await collect(steps), NEWS);
    });

    test('can be drained after close(), although a write was refused since', async () => {
      const { slicer, root } = await make(DATA.subarray(0, 25));
      const steps = slicer.chunks({ size: 10 });
      await steps.next();
      await root.close();
      await assert.rejects(slicer.write(NEWS, 0, 4, 15), { code: 'EBADF' });
      sameBytes(await collect(steps), DATA.subarray(10, 25));
    });

    test('can be drained after close(), unless a write has outdated its last chunks', async () => {
      for (const at of [0, 15]) {
        const { slicer, root } = await make(DATA.subarray(0, 25));
        const steps = slicer.chunks({ size: 10 });
        await steps.next();
        await Promise.all([slicer.write(NEWS, 0, 4, at), root.close()]);
        if (at === 0) sameBytes(await collect(steps), DATA.subarray(10, 25));
        else await assert.rejects(collect(steps), { code: 'ECLOSED' });
      }
    });
  });
});

test('chunks() ends if its last step appends to the file and closes it', async () => {
  const { slicer } = onFd(DATA.subarray(0, 20));
  const steps = slicer.chunks({ size: 10 });
  for (const _ of [1, 2]) await steps.next();
  await Promise.all([slicer.write(NEWS, 0, 4, 20), slicer.close()]);
  assert.equal((await steps.next()).done, true);
});

test("a file's stream gives every byte before a bad one that its prefetch has run into", async () => {
  const bad = MiB + 200 * KiB;
  replace('read', (real, ...args) =>
    args[4] + args[3] > bad ? setImmediate(args.at(-1), osError('EIO')) : real(...args),
  );
  const stream = onFd(DATA).slicer.createReadStream().resume();
  assert.equal((await event(stream, 'error')).code, 'EIO');
  assert.ok(bad - stream.pos < stream.readableHighWaterMark, `stopped at ${stream.pos}`);
});

test('a stream whose pos is moved does not fail for the read at its old position', async () => {
  const stream = onFd(DATA).slicer.createReadStream({ end: 100 });
  replace('read', (real, ...args) => {
    if (args[4] > 0) return real(...args);
    stream.pos = 50;
    setImmediate(args.at(-1), osError('EIO'));
  });
  sameBytes(await collect(stream), DATA.subarray(50, 100));
});
