// What is fetched from a reader before it is wanted, and what that costs in bytes and in memory.
import assert from 'node:assert/strict';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createFromReader } from 'fd-slicer-next';
import SeekStream from 'fd-slicer-next/seek';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { collect, event, turn, until } from '../support/events.js';
import { atRest, manualReader, readAt } from '../support/manual-reader.js';
import { heldBytes } from '../support/memory.js';
import { isNode, testIf } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';

const DATA = noise(16 * MiB);
const MANY = { concurrency: 32 };
const BOUND = 40 * MiB;

function flowing(data, options) {
  const seen = manualReader(data, options);
  seen.flow();
  return seen;
}

describe('a long range', () => {
  const [start, end] = [MiB + 5, 13 * MiB + 7];
  const WAYS = {
    ...Object.fromEntries(
      READERS.map(({ name, open }) => [
        name,
        async (slicer) => (await drain(open(slicer, { start, end }))).bytes,
      ]),
    ),
    'read()': (slicer) => readAt(slicer, start, end - start),
    'a view': (slicer) =>
      collect(
        slicer
          .slice(5)
          .slice(MiB, end - 5)
          .createReadStream(),
      ),
    'a tiny highWaterMark': (slicer) =>
      collect(slicer.createReadStream({ start, end, highWaterMark: 4 * KiB })),
  };
  for (const [name, read] of Object.entries(WAYS)) {
    test(`is fetched as a window of calls, each byte once and none outside it, for ${name}`, async () => {
      const seen = manualReader(DATA, MANY);
      // The calls are answered in waves, so that the count of those in flight is the window's.
      let done = false;
      const reading = read(seen.slicer).finally(() => {
        done = true;
      });
      while (!done) {
        await atRest(seen);
        for (const call of seen.open) call.answer();
      }
      sameBytes(await reading, DATA.subarray(start, end));
      assert.ok(seen.calls.every((call) => call.position >= start && call.end <= end));
      assert.equal(seen.fetched(), end - start);
      assert.ok(
        seen.mostAtOnce >= 4 && seen.calls.length <= 20,
        `${seen.mostAtOnce} of ${seen.calls.length}`,
      );
    });
  }

  test('that several read at once is fetched once', async () => {
    const { slicer, fetched } = flowing(DATA, MANY);
    const ways = [1, 2, 3].map(() => collect(slicer.createReadStream()));
    for (const bytes of await Promise.all(ways)) sameBytes(bytes, DATA);
    assert.equal(fetched(), DATA.length);
  });

  test('costs little if only its first chunk is taken', async () => {
    const seen = flowing(DATA, MANY);
    for await (const _chunk of seen.slicer.readableWebStream()) break;
    await atRest(seen);
    assert.equal(seen.fetched(), 256 * KiB);
  });

  test('keeps its window over a short seek, and cancels it at a long one', async () => {
    const seen = manualReader(DATA, MANY);
    seen.flow((call) => (call.position < 2 * MiB || call.position >= 15 * MiB) && call.answer());
    const stream = new SeekStream(seen.slicer);
    const takeAt = async (position) => {
      stream.seek(position);
      let chunk;
      await until(() => {
        chunk = stream.read(9);
        return chunk;
      });
      sameBytes(chunk, DATA.subarray(position, position + 9));
    };
    for (let position = 0; position < 700 * KiB; position += 150 * KiB) await takeAt(position);
    await atRest(seen);
    const unanswered = [...seen.open];
    assert.ok(unanswered.length > 0 && seen.calls.every(({ signal }) => !signal.aborted));
    await takeAt(15 * MiB);
    assert.ok(unanswered.every(({ signal }) => signal.aborted));
    await event(stream.destroy(), 'close');
  });
});

describe('a scan', () => {
  const STEPS = {
    'small reads': [1000, readAt],
    'small streams': [
      200 * KiB,
      (slicer, start, length) => collect(slicer.createReadStream({ start, end: start + length })),
    ],
  };
  for (const [name, [length, read]] of Object.entries(STEPS)) {
    test(`through ${name} is prefetched, each byte once`, async () => {
      for (const concurrency of [1, 32]) {
        const data = DATA.subarray(0, 6 * MiB);
        const seen = flowing(data, { concurrency });
        for (let at = 0; at < data.length; at += length + 40) {
          sameBytes(await read(seen.slicer, at, length), data.subarray(at, at + length));
          if (concurrency === 1) assert.equal(seen.open.size, 0);
        }
        assert.ok(seen.calls.length <= 12, `${seen.calls.length} calls`);
        assert.ok(seen.fetched() <= data.length);
        assert.equal(seen.mostAtOnce > 1, concurrency > 1);
      }
    });

    test(`through ${name} fetches only what is asked for without readAhead`, async () => {
      const seen = flowing(DATA, { ...MANY, readAhead: false });
      for (let step = 0; step < 9; step++) await read(seen.slicer, step * length, length);
      await atRest(seen);
      assert.equal(seen.fetched(), 9 * length);
    });
  }

  test('prefetches at most twice what it has read, and 1 MiB more', async () => {
    const seen = flowing(DATA, MANY);
    for (let at = 0; at < 3 * MiB; at += 50 * KiB) {
      await readAt(seen.slicer, at, 50 * KiB);
      await atRest(seen);
      assert.ok(seen.fetched() <= 3 * (at + 50 * KiB) + MiB + 8 * KiB);
    }
  });

  test('fails only where the bytes that failed are wanted', async () => {
    const bad = new Error('bad sector');
    for (const [concurrency, step] of [
      [1, 2 * KiB],
      [32, 2 * KiB],
      [1, 256 * KiB],
      [32, 64 * KiB],
    ]) {
      const seen = manualReader(DATA, { concurrency });
      seen.flow((call) => (call.end > MiB ? call.fail(bad) : call.answer()));
      for (let at = 0; at < MiB; at += step) {
        sameBytes(await readAt(seen.slicer, at, step), DATA.subarray(at, at + step));
      }
      assert.ok(seen.calls.some(({ position, end }) => position < MiB && end > MiB));
      await assert.rejects(readAt(seen.slicer, MiB, 1), bad);
      await atRest(seen);
      seen.flow();
      sameBytes(await readAt(seen.slicer, MiB, 9), DATA.subarray(MiB, MiB + 9));
    }
  });

  test('is expected near the end after a read of the last bytes, but only once', async () => {
    const { slicer, calls } = flowing(64 * MiB, MANY);
    for (const back of [1, 2 * MiB, 3 * MiB]) await readAt(slicer, 64 * MiB - back, 1);
    assert.deepEqual(
      calls.map(({ length }) => length / KiB),
      [4, 1024, 4],
    );
  });

  test('is cancelled by close()', async () => {
    const seen = manualReader(DATA, MANY);
    seen.flow((call) =>
      call.position < 200 * KiB ? call.answer() : call.signal.addEventListener('abort', call.fail),
    );
    for (let at = 0; at < 100 * KiB; at += KiB) await readAt(seen.slicer, at, KiB);
    await atRest(seen);
    assert.ok(seen.open.size > 0);
    await seen.slicer.close();
  });
});

describe('speculation is in proportion', () => {
  const tiles = [0, 1, 2, 3].flatMap((row) =>
    [0, 1, 2, 3].map((tile) => row * 2 * MiB + tile * 64 * KiB),
  );
  const strides = Array.from({ length: 400 }, (_, index) => index * 28 * KiB);
  const PATTERNS = {
    'for 16 tiles in four rows': [tiles, 64 * KiB],
    'for a few bytes at each stride': [strides, 16],
  };
  for (const [name, [places, length]] of Object.entries(PATTERNS)) {
    test(name, async () => {
      for (const concurrency of [1, 2, 32]) {
        for (const isAtOnce of [true, false]) {
          const seen = flowing(DATA, { concurrency });
          const check = async (at) =>
            sameBytes(await readAt(seen.slicer, at, length), DATA.subarray(at, at + length));
          if (isAtOnce) await Promise.all(places.map(check));
          else for (const at of places) await check(at);
          await atRest(seen);
          const padding = length < 4 * KiB ? 4 * KiB : 0;
          const allowed = places.length * (3 * length + padding) + MiB;
          assert.ok(
            seen.fetched() <= allowed,
            `${concurrency}, ${isAtOnce}: ${seen.fetched() / MiB} MiB`,
          );
        }
      }
    });
  }
});

describe('a read fails only for its own bytes', () => {
  const bad = Object.assign(new Error('bad sector'), { code: 'BAD' });
  function withBadByte(options) {
    const seen = manualReader(DATA, options);
    seen.flow((call) =>
      call.position <= 3000 && call.end > 3000 ? call.fail(bad) : call.answer(),
    );
    return seen.slicer;
  }

  for (const { name, open } of READERS) {
    test(`and not for the padding of ${name}`, async () => {
      for (const range of [
        { start: 0, end: 10 },
        { start: 3001, end: 3011 },
      ]) {
        const { bytes, code } = await drain(open(withBadByte(), range));
        assert.equal(code, undefined);
        sameBytes(bytes, DATA.subarray(range.start, range.end));
      }
    });
  }

  test('and not for those of a read that shares its call', async () => {
    for (const options of [{}, MANY, { ...MANY, readAhead: false }]) {
      const slicer = withBadByte(options);
      const failing = assert.rejects(slicer.bytes({ end: 500 * KiB }), bad);
      await turn();
      const places = [0, 2990, 3001, 100 * KiB];
      const found = await Promise.all(places.map((at) => readAt(slicer, at, 10)));
      for (const [i, at] of places.entries()) sameBytes(found[i], DATA.subarray(at, at + 10));
      await Promise.all([failing, assert.rejects(readAt(slicer, 2995, 10), bad)]);
    }
  });
});

test("one stream's error, met ahead, does not fail another that comes later", async () => {
  const seen = manualReader(DATA, MANY);
  seen.flow((call) => (call.position > 0 ? call.fail(new Error('passing')) : call.answer()));
  const first = seen.slicer.readableWebStream().getReader();
  for (const _ of [1, 2, 3]) await first.read();
  await atRest(seen);
  assert.ok(seen.calls.length > 1);
  seen.flow();
  sameBytes(await collect(seen.slicer.createReadStream()), DATA);
});

describe('memory', () => {
  /** Resolves once the stream has given `count` bytes and is paused. */
  const stallAfter = (count, stream) =>
    new Promise((resolve) => {
      stream.on('data', () => stream.pos - stream.start >= count && resolve(stream.pause()));
    });

  testIf(isNode)('stays within the bound for 1,000 stalled streams', async () => {
    const seen = flowing(10 * 1024 * MiB, MANY);
    const before = await heldBytes();
    const streams = [];
    for (let wave = 0; wave < 10; wave++) {
      const starts = Array.from({ length: 100 }, (_, i) => (100 * wave + i) * 10 * MiB);
      const more = starts.map((start) => seen.slicer.createReadStream({ start }));
      streams.push(...(await Promise.all(more.map((stream) => stallAfter(100 * KiB, stream)))));
    }
    await atRest(seen);
    const buffered = streams.reduce((sum, { readableLength }) => sum + readableLength, 0);
    const held = (await heldBytes()) - before - buffered;
    assert.ok(held > BOUND / 2 && held <= BOUND, `${held / MiB} MiB`);
    // They give way to one that moves.
    const { length } = seen.calls;
    await event(seen.slicer.createReadStream({ end: 32 * MiB }).resume(), 'end');
    assert.ok(seen.calls.length - length < 45, `${seen.calls.length - length} calls`);
  });

  testIf(isNode)(
    'stays within the bound along a 10 GiB object, and is freed by close()',
    async () => {
      const seen = flowing(10 * 1024 * MiB, MANY);
      const before = await heldBytes();
      for (let start = 0; start < 5 * 1024 * MiB; start += 1024 * MiB) {
        await stallAfter(24 * MiB, seen.slicer.createReadStream({ start }));
        for (let at = 0; at < 12 * MiB; at += 100 * KiB)
          await readAt(seen.slicer, start + 5 * 1024 * MiB + at, 100 * KiB);
        await atRest(seen);
        const held = (await heldBytes()) - before;
        assert.ok(held <= BOUND, `${held / MiB} MiB`);
      }
      await seen.slicer.close();
      assert.ok((await heldBytes()) - before < MiB);
    },
  );

  test('is shared by streams that all move, which fetch next to nothing twice', async () => {
    const seen = flowing(1024 * MiB, MANY);
    const slowly = () => new Writable({ write: (_chunk, _encoding, done) => setImmediate(done) });
    const starts = Array.from({ length: 30 }, (_, i) => i * 20 * MiB);
    const streams = starts.map((start) =>
      seen.slicer.createReadStream({ start, end: start + 4 * MiB }),
    );
    await Promise.all(streams.map((stream) => pipeline(stream, slowly())));
    assert.ok(seen.fetched() < 1.01 * 30 * 4 * MiB, `${seen.fetched()} bytes`);
    assert.ok(seen.calls.length < 30 * 15, `${seen.calls.length} calls`);
  });

  test("is the slicer's own, so a reader may change an answer in a later event-loop iteration", async () => {
    const read = (position, length) => {
      const answer = Buffer.from(DATA.subarray(position, position + length));
      void turn().then(() => answer.fill(0));
      return answer;
    };
    const slicer = createFromReader({ size: DATA.length, read }, MANY);
    sameBytes(await collect(slicer.createReadStream()), DATA);
  });
});
