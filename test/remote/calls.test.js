// How many calls a reader gets at once, in which order, and when they are cancelled.
import assert from 'node:assert/strict';
import { dice, KiB, MiB, noise, sameBytes } from '../support/data.js';
import { collect, event, turn, until } from '../support/events.js';
import { atRest, manualReader, readAt } from '../support/manual-reader.js';
import { isLong } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';

const DATA = noise(16 * MiB);
const apart = (count) => Array.from({ length: count }, (_, i) => i * MiB);

describe('concurrency', () => {
  test('is the most calls in flight', async () => {
    for (const [concurrency, expected] of [
      [undefined, 1],
      [3, 3],
      [Infinity, 12],
    ]) {
      const seen = manualReader(DATA, { concurrency });
      const reads = apart(12).map((at) => readAt(seen.slicer, at, 10));
      await atRest(seen);
      assert.deepEqual([seen.calls.length, seen.slicer.pend.pending], [expected, 12]);
      seen.flow();
      for (const [i, bytes] of (await Promise.all(reads)).entries())
        sameBytes(bytes, DATA.subarray(i * MiB, i * MiB + 10));
      assert.equal(seen.mostAtOnce, expected);
    }
  });

  test('by default answers come in the order of the calls, from the cache too', async () => {
    const seen = manualReader(DATA);
    seen.flow();
    await readAt(seen.slicer, 0, 1);
    const WAYS = [
      (start) => seen.slicer.bytes({ start, end: start + 1 }),
      () => seen.slicer.size(),
    ];
    for (const [index, first] of WAYS.entries()) {
      for (const second of [...WAYS, (at) => seen.slicer.read(Buffer.alloc(1), 0, 1, at)]) {
        const order = [];
        const calls = [first((index + 1) * MiB), second(0)];
        await Promise.all(calls.map((call, at) => call.then(() => order.push(at))));
        assert.deepEqual(order, [0, 1]);
      }
    }
    const order = [];
    await Promise.all(
      [5 * MiB, 0].map((at) => readAt(seen.slicer, at, 1).then(() => order.push(at))),
    );
    assert.deepEqual(order, [5 * MiB, 0]);
  });

  test('a slow call holds up only those who need its bytes', async () => {
    const seen = manualReader(DATA, { concurrency: 2 });
    const slow = Array.from({ length: 20 }, () => readAt(seen.slicer, 5, 5));
    seen.flow((call) => call.position > 0 && call.answer());
    sameBytes(await collect(seen.slicer.createReadStream({ start: MiB })), DATA.subarray(MiB));
    assert.equal(await seen.slicer.size(), DATA.length);
    seen.calls[0].answer();
    for (const bytes of await Promise.all(slow)) sameBytes(bytes, DATA.subarray(5, 10));
  });

  test('a read goes before the calls that only prefetch', async () => {
    const seen = manualReader(DATA, { concurrency: 2 });
    const stream = seen.slicer.createReadStream({ end: 8 * MiB, highWaterMark: 200 * KiB });
    seen.flow((call) => call.position === 0 && call.answer());
    await event(stream.resume(), 'data');
    await atRest(seen);
    const reading = readAt(seen.slicer, 12 * MiB, 1);
    seen.calls[2].answer();
    await atRest(seen);
    assert.equal(seen.calls[3].position, 12 * MiB);
    seen.flow();
    await Promise.all([reading, event(stream, 'end')]);
  });

  test('near reads that have to wait become one call', async () => {
    const seen = manualReader(DATA, { concurrency: 2 });
    const places = [8 * MiB, 9 * MiB, ...[60, 30, 0, 90, 400].map((at) => at * KiB)];
    const reads = Promise.all(places.map((at) => readAt(seen.slicer, at, 10)));
    seen.flow();
    for (const [i, bytes] of (await reads).entries())
      sameBytes(bytes, DATA.subarray(places[i], places[i] + 10));
    const ranges = seen.calls.slice(2).map(({ position, end }) => [position / KiB, end / KiB]);
    assert.deepEqual(ranges, [
      [0, 96],
      [400, 404],
    ]);
  });

  test('thousands of scattered reads that are outstanding each get their own bytes', async () => {
    const [seen, roll] = [manualReader(64 * MiB, { concurrency: 8 }), dice(1)];
    const stamp = ({ position, length }) =>
      Buffer.alloc(length).map((_, i) => (position + i) % 251);
    seen.flow((call) => call.give(stamp(call)));
    const places = Array.from({ length: 1500 }, () => roll(64 * MiB - 9));
    const found = await Promise.all(places.map((at) => readAt(seen.slicer, at, 9)));
    for (const [i, position] of places.entries())
      sameBytes(found[i], stamp({ position, length: 9 }));
    const calls = [...seen.calls].sort((a, b) => a.position - b.position);
    assert.ok(calls.every((call, i) => i === 0 || call.position >= calls[i - 1].end));
  });

  test('close() finishes the calls, and comes to the reader after all have settled', async () => {
    const seen = manualReader(DATA, { concurrency: 4 });
    const stream = seen.slicer.createReadStream({ start: 8 * MiB }).resume();
    await atRest(seen);
    const [abandoned] = seen.calls;
    const reading = seen.slicer.bytes({ end: 6 * MiB });
    const [closed, failed] = [seen.slicer.close(), event(stream, 'error')];
    seen.flow((call) => call !== abandoned && call.answer());
    sameBytes(await reading, DATA.subarray(0, 6 * MiB));
    await atRest(seen);
    assert.deepEqual(
      [(await failed).code, abandoned.signal.aborted, seen.closes],
      ['ECLOSED', true, 0],
    );
    abandoned.fail(new Error('late'));
    await closed;
    assert.equal(seen.closes, 1);
  });
});

for (const concurrency of [1, 4]) {
  describe(`an abort, with concurrency ${concurrency}`, () => {
    for (const { name, open } of READERS) {
      test(`fails ${name} at once, and notifies the reader`, async () => {
        const seen = manualReader(DATA, { concurrency });
        const controller = new AbortController();
        const draining = drain(open(seen.slicer, { signal: controller.signal }));
        await atRest(seen);
        const { length } = seen.calls;
        controller.abort();
        assert.equal((await draining).code, 'ABORT_ERR');
        assert.ok(length > 0 && seen.calls.every(({ signal }) => signal.aborted));
        seen.flow();
        await atRest(seen);
        assert.deepEqual([seen.calls.length, seen.slicer.refCount], [length, 0]);
      });

      test(`fails ${name} at once behind others' calls, and none is made for it`, async () => {
        const seen = manualReader(DATA, { concurrency });
        const others = apart(6).map((at) => readAt(seen.slicer, at, 1));
        const controller = new AbortController();
        const draining = drain(open(seen.slicer, { start: 8 * MiB, signal: controller.signal }));
        await atRest(seen);
        controller.abort();
        assert.equal((await draining).code, 'ABORT_ERR');
        seen.flow();
        await Promise.all([...others, atRest(seen)]);
        assert.deepEqual(
          seen.calls.map(({ position }) => position),
          apart(6),
        );
        assert.ok(seen.calls.every(({ signal }) => !signal.aborted));
      });
    }

    test('cancels the stuck call of a scan, so that another try gets a new one', async () => {
      const seen = manualReader(DATA, { concurrency });
      const stuck = (call) => call.signal.addEventListener('abort', call.fail);
      seen.flow((call) => (call.position === 0 ? call.answer() : stuck(call)));
      for (const at of [0, 100]) await readAt(seen.slicer, at, 100);
      const [controller, range] = [new AbortController(), { start: 200, end: 9 * KiB }];
      const reading = seen.slicer.bytes({ ...range, signal: controller.signal });
      await atRest(seen);
      assert.ok(seen.calls[1].length >= 64 * KiB);
      controller.abort();
      await assert.rejects(reading, { name: 'AbortError' });
      assert.equal(seen.open.size, 0);
      seen.flow();
      sameBytes(await seen.slicer.bytes(range), DATA.subarray(200, 9 * KiB));
    });

    test('leaves the call its place until the reader answers', async () => {
      const seen = manualReader(DATA, { concurrency });
      for (const start of apart(concurrency)) {
        const controller = new AbortController();
        const reading = seen.slicer.bytes({ start, end: start + 1, signal: controller.signal });
        await atRest(seen);
        controller.abort();
        await assert.rejects(reading, { name: 'AbortError' });
      }
      const next = readAt(seen.slicer, 0, 9);
      await atRest(seen);
      assert.equal(seen.calls.length, concurrency);
      seen.flow();
      sameBytes(await next, DATA.subarray(0, 9));
    });
  });
}

test('the signal of a shared call fires only when the last who wants it has gone', async () => {
  for (const end of [100, 8 * MiB]) {
    const seen = manualReader(DATA, { concurrency: 4 });
    const streams = [1, 2].map(() => seen.slicer.createReadStream({ end }).resume());
    await atRest(seen);
    for (const [index, stream] of streams.entries()) {
      await event(stream.destroy(), 'close');
      assert.deepEqual(
        seen.calls.map(({ signal }) => signal.aborted),
        [index === 1],
      );
    }
  }
});

test('any mix of readers, aborts, and late, short or failed answers gives right bytes or the error', async () => {
  const mine = Object.assign(new Error('mine'), { code: 'MINE' });
  for (let seed = 0; seed < (isLong ? 200 : 24); seed++) {
    const roll = dice(seed);
    const amount = () => roll([2, 100, 20 * KiB, 300 * KiB, 3 * MiB][roll(5)]);
    const data = DATA.subarray(0, 2 * amount());
    const options = { concurrency: [1, 2, 5, 32][seed % 4], readAhead: seed % 3 > 0 };
    const seen = manualReader(data, options);
    const base = seed % 5 < 2 ? Math.min(3, data.length) : 0;
    const slicer = base > 0 ? seen.slicer.slice(base) : seen.slicer;
    const fails = roll(2);
    seen.flow(async (call) => {
      for (let turns = roll(4); turns > 0; turns--) await turn();
      if (fails && roll(15) === 0) call.fail(mine);
      else call.answer(roll(4) ? call.length : 1 + roll(call.length));
    });
    async function use(start, limit) {
      const controller = new AbortController();
      const { open, step } = READERS[roll(READERS.length)];
      const isCall = roll(2);
      // A reader with small steps gets a range that it soon finishes.
      const end = isCall ? limit : Math.min(limit, start + 50 * step);
      if (roll(6) === 0)
        void turn()
          .then(turn)
          .then(() => controller.abort());
      const pieces = [];
      let isWhole = false;
      try {
        if (isCall) pieces.push(await readAt(slicer, start, end - start));
        else {
          const { next } = open(slicer, { start, end, signal: controller.signal });
          for (let bytes = await next(); bytes; bytes = await next()) pieces.push(bytes);
        }
        isWhole = true;
      } catch (error) {
        // `read()` takes no signal, so only the reader's own error can fail it.
        const isAbort =
          !isCall &&
          controller.signal.aborted &&
          error?.name === 'AbortError' &&
          error.code === 'ABORT_ERR';
        assert.ok(error === mine || isAbort, `seed ${seed}: ${error?.stack}`);
      }
      const bytes = Buffer.concat(pieces);
      const expected = data.subarray(base).subarray(start, end);
      sameBytes(bytes, isWhole ? expected : expected.subarray(0, bytes.length), `seed ${seed}:`);
    }
    // Each of these makes a few steps in a row, and so may be taken for a scan.
    const users = Array.from({ length: 10 }, async () => {
      for (let steps = 1 + roll(6), at = roll(data.length + 9); steps > 0; steps--) {
        const start = at;
        at += 1 + amount();
        await use(start, at);
      }
    });
    await Promise.all(users);
    await until(() => seen.slicer.refCount === 0);
    await seen.slicer.close();
    assert.deepEqual([seen.open.size, seen.closes], [0, 1]);
    assert.ok(seen.mostAtOnce <= options.concurrency);
    for (const { position, end } of seen.calls)
      assert.ok(position >= 0 && position < end && end <= data.length);
  }
});
