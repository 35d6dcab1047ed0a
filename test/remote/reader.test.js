// What is special to a slicer over a reader. The tables of cases for every kind have the rest.
import assert from 'node:assert/strict';
import { PassThrough, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { reactive } from '@vue/reactivity';
import { createFromReader } from 'fd-slicer-next';
import { dice, KiB, MiB, noise, sameBytes } from '../support/data.js';
import { called, collect, event, lifeOf, turn } from '../support/events.js';
import { readAt as read } from '../support/manual-reader.js';
import { isLong } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';

const TEN = Buffer.from('0123456789');
const LARGE = noise(64 * MiB);

/** A slicer whose reader notes its calls. `answer` may put something else in place of the bytes. */
function over(data, options, answer = (bytes) => bytes) {
  const reader = {
    size: data.length,
    calls: [],
    closes: 0,
    mostAtOnce: 0,
    atOnce: 0,
    async read(position, length) {
      this.calls.push([position, length]);
      this.mostAtOnce = Math.max(this.mostAtOnce, ++this.atOnce);
      await turn();
      this.atOnce--;
      return answer(data.subarray(position, position + length), position);
    },
    async close() {
      this.closes++;
    },
  };
  return { slicer: createFromReader(reader, options), reader, calls: reader.calls };
}

const fetched = (calls) => calls.reduce((sum, [, length]) => sum + length, 0);

describe("the reader's answers", () => {
  for (const [readAhead, concurrency] of [[true], [false], [true, 4], [false, 4]]) {
    const atOnce = concurrency ? `${concurrency} ranges` : 'one range';
    test(`it is asked for ${atOnce} at a time, never for nothing or past its size, readAhead ${readAhead}`, async () => {
      for (let seed = 0; seed < (concurrency && !isLong ? 12 : 30); seed++) {
        const roll = dice(seed);
        const amount = () => roll([2, 100, 20 * KiB, 300 * KiB, 2 * MiB][roll(5)]);
        const data = LARGE.subarray(0, amount());
        const shorten = (bytes) =>
          bytes.subarray(0, seed % 2 ? 1 + roll(2 * bytes.length) : Infinity);
        const { slicer, reader, calls } = over(data, { readAhead, concurrency }, shorten);
        const uses = Array.from({ length: 40 }, async () => {
          // A view may reach past the data, or lie wholly past it.
          const base = roll(3) ? 0 : roll(data.length + 9);
          const source = base > 0 ? slicer.slice(base, base + data.length) : slicer;
          const start = roll(Math.max(0, data.length - base) + 9);
          const { open, step } = READERS[roll(READERS.length)];
          // A reader with small steps gets a range that it soon finishes.
          const end = start + 1 + Math.min(amount(), 50 * step);
          const { bytes, code } = roll(2)
            ? { bytes: await read(source, start, end - start) }
            : await drain(open(source, { start, end }));
          assert.equal(code, undefined, `seed ${seed}: ${code}`);
          sameBytes(bytes, data.subarray(base + start, base + end), `seed ${seed}:`);
        });
        await Promise.all([...uses, read(slicer, 0, 0)]);
        assert.ok(reader.mostAtOnce <= (concurrency ?? 1));
        for (const [position, length] of calls) {
          assert.ok(position >= 0 && length > 0 && position + length <= data.length);
        }
      }
    });
  }

  test('a short answer is continued, for read() too', async () => {
    const { slicer, calls } = over(TEN, { readAhead: false }, (bytes) => bytes.subarray(0, 3));
    assert.equal(String(await read(slicer, 1, 8)), '12345678');
    assert.deepEqual(calls.join(' '), '1,8 4,5 7,2');
  });

  test('a reader may answer at once, and from memory that it reuses', async () => {
    const data = LARGE.subarray(0, 3 * MiB);
    const scratch = new Uint8Array(100_000);
    const slicer = createFromReader({
      size: data.length,
      read: (position, length) =>
        scratch.subarray(0, data.copy(scratch, 0, position, position + length)),
    });
    const chunks = await slicer.createReadStream().toArray();
    sameBytes(Buffer.concat(chunks), data);
  });

  const mine = new Error('mine');
  const abort = Object.assign(new Error('timed out'), { name: 'AbortError' });
  const WRONG = { name: 'TypeError', code: 'ERR_INVALID_RETURN_VALUE' };
  const FAULTS = {
    'is empty': [() => new Uint8Array(), { code: 'EPARTIALREAD' }],
    'is too long': [() => LARGE.subarray(0, 200 * KiB + 1), WRONG],
    'is nothing': [() => undefined, WRONG],
    'is text': [() => 'text', WRONG],
    'is an ArrayBuffer': [() => new ArrayBuffer(1), WRONG],
    'is a Uint16Array': [() => new Uint16Array(1), WRONG],
    'is a rejection': [() => Promise.reject(mine), (error) => error === mine],
    'is an AbortError': [() => Promise.reject(abort), (error) => error === abort],
    'is a rejection with no reason': [
      () => Promise.reject(),
      { code: 'ERR_FALSY_VALUE_REJECTION' },
    ],
  };
  for (const [fault, [answer, expected]] of Object.entries(FAULTS)) {
    test(`an answer that ${fault} fails every kind of read, and the next one works`, async () => {
      const data = LARGE.subarray(0, 200 * KiB);
      const ways = READERS.map(
        ({ open }) =>
          (slicer) =>
            open(slicer).next(),
      );
      for (const use of [...ways, (slicer) => read(slicer, 5, 5)]) {
        let failing = true;
        const { slicer } = over(data, {}, (bytes) => (failing ? answer() : bytes));
        await assert.rejects(use(slicer), expected);
        failing = false;
        sameBytes(await read(slicer, 5, 5), data.subarray(5, 10));
        assert.equal(slicer.refCount, 0);
      }
    });
  }

  test('a reader that throws at once fails the call, and not the caller', async () => {
    const slicer = createFromReader({ size: 1, read: () => assert.fail(mine) });
    assert.equal((await called(slicer, 'read', Buffer.alloc(1), 0, 1, 0))[0], mine);
  });

  test('a size that is too large fails only the reads of what is missing', async () => {
    const slicer = createFromReader({ size: MiB, read: (at, n) => TEN.subarray(at, at + n) });
    assert.equal(String(await read(slicer, 2, 8)), '23456789');
    await assert.rejects(read(slicer, 2, 9), { code: 'EPARTIALREAD' });
  });

  test('positions past 4 GiB reach the reader whole', async () => {
    const size = Number.MAX_SAFE_INTEGER;
    const digits = (at, n) => Uint8Array.from({ length: n }, (_, i) => (at + i) % 251);
    const slicer = createFromReader({ size, read: digits });
    for (const start of [2 ** 32 - 2, 2 ** 40 + 1, size - 5]) {
      sameBytes(await slicer.bytes({ start, end: start + 5 }), digits(start, 5));
    }
  });
});

test('a bad reader or bad options throw at once', () => {
  const good = { size: 1, read: assert.fail };
  const TYPE = 'ERR_INVALID_ARG_TYPE';
  for (const [reader, options, code] of [
    ...[undefined, null, 'url', { size: 1 }].map((bad) => [bad, {}, TYPE]),
    ...[undefined, null, '1', () => 1].map((size) => [{ ...good, size }, {}, TYPE]),
    ...[-1, 1.5, Number.NaN, Infinity].map((size) => [{ ...good, size }, {}, 'ERR_OUT_OF_RANGE']),
    [{ ...good, close: true }, {}, TYPE],
    ...[0, -1, 0.5, 'many'].map((concurrency) => [good, { concurrency }, 'ERR_OUT_OF_RANGE']),
    [good, true, TYPE],
    [good, { detectChanges: true }, 'ENOTSUP'],
  ]) {
    assert.throws(() => createFromReader(reader, options), { code });
  }
});

test('every write is EROFS, wherever it goes and however little it has', async () => {
  const { slicer, calls } = over(TEN);
  for (const target of [slicer, slicer.slice(2, 4)]) {
    for (const [length, position] of [
      [1, 0],
      [0, 0],
      [10, 5],
      [1, 99],
    ]) {
      await assert.rejects(target.write(TEN, 0, length, position), { code: 'EROFS' });
      const [error, count] = await called(target, 'write', TEN, 0, length, position);
      assert.deepEqual([error.code, count], ['EROFS', 0]);
      const stream = target.createWriteStream({ start: position }).end(TEN.subarray(0, length));
      assert.deepEqual(await lifeOf(stream), ['EROFS', 'close']);
    }
  }
  assert.deepEqual([slicer.refCount, calls.length], [0, 0]);
  assert.equal(String(await slicer.bytes()), String(TEN));
});

describe("the reader's close()", () => {
  test('is called once, after the queued calls, and then the reader is left alone', async () => {
    const { slicer, reader, calls } = over(TEN, { readAhead: false });
    const seen = [];
    slicer.slice(1).on('close', () => seen.push('close'));
    for (const at of [0, 1]) slicer.read(Buffer.alloc(1), 0, 1, at, () => seen.push(at));
    reader.close = () => seen.push(`closing after ${calls.length - reader.atOnce}`);
    await Promise.all([slicer.close(), slicer.close()]);
    await assert.rejects(slicer.bytes(), { code: 'EBADF' });
    assert.deepEqual(seen.filter(Number.isInteger), [0, 1]);
    assert.deepEqual(
      [seen.filter((each) => each.length), calls.length],
      [['closing after 2', 'close'], 2],
    );
  });

  test('is called when the count returns to 0, but only with autoClose', async () => {
    for (const autoClose of [undefined, true]) {
      const { slicer, reader } = over(TEN, { autoClose });
      const closed = autoClose && event(slicer, 'close');
      await Promise.all([collect(slicer.createReadStream()), closed]);
      await turn();
      assert.equal(reader.closes, autoClose ? 1 : 0);
    }
  });

  test("rejects close() and is an 'error' if it fails", async () => {
    const mine = new Error('mine');
    const failing = (reason) => ({
      size: 0,
      read: assert.fail,
      close: () => Promise.reject(reason),
    });
    await assert.rejects(createFromReader(failing(mine)).close(), mine);
    await assert.rejects(createFromReader(failing()).close(), {
      code: 'ERR_FALSY_VALUE_REJECTION',
    });
    const slicer = createFromReader(failing(mine), { autoClose: true });
    slicer.ref();
    slicer.unref();
    assert.equal(await event(slicer, 'error'), mine);
  });

  test('may be left out', async () => {
    const slicer = createFromReader({ size: 0, read: assert.fail });
    assert.deepEqual(await Promise.all([event(slicer, 'close'), slicer.close()]), [
      undefined,
      undefined,
    ]);
  });
});

test("works behind a Proxy, and behind Vue's", async () => {
  for (const wrap of [(target) => new Proxy(target, {}), reactive]) {
    const { slicer: raw, reader } = over(TEN);
    const slicer = wrap(raw);
    assert.equal(String(await collect(slicer.slice(2, 5).createReadStream())), '234');
    await slicer.close();
    assert.equal(reader.closes, 1);
  }
});

describe('the number of calls', () => {
  const slowly = () =>
    new Writable({ write: (_chunk, _encoding, done) => turn().then(turn).then(turn).then(done) });
  const CONSUMERS = {
    'a loop': (slicer) => collect(slicer.createReadStream()),
    'a slow sink': (slicer) => pipeline(slicer.createReadStream(), slowly()),
    'a sink in object mode': (slicer) =>
      pipeline(slicer.createReadStream(), new PassThrough({ objectMode: true }).resume()),
    'a consumer that reads by the count': (slicer) => {
      const stream = slicer.createReadStream().on('readable', () => {
        while (stream.read(stream.pos < MiB ? 1000 : 100_000));
      });
      return event(stream, 'end');
    },
    "a view's stream": (slicer) => collect(slicer.slice(0).createReadStream()),
    'a web stream': (slicer) => collect(slicer.readableWebStream()),
    'chunks()': (slicer) => collect(slicer.chunks({ size: 50_000 })),
  };
  for (const [name, consume] of Object.entries(CONSUMERS)) {
    test(`${name} gets 64 MiB in at most 80 calls, each byte once`, async () => {
      const { slicer, calls } = over(LARGE);
      await consume(slicer);
      assert.ok(calls.length <= 80, `${calls.length} calls`);
      assert.equal(fetched(calls), LARGE.length);
    });
  }

  test('so do eight slicers at once', async () => {
    const all = Array.from({ length: 8 }, () => over(LARGE));
    await Promise.all(all.map(({ slicer }) => pipeline(slicer.createReadStream(), slowly())));
    for (const { calls } of all) assert.ok(calls.length <= 80, `${calls.length} calls`);
  });

  test('a highWaterMark sets the size of the calls', async () => {
    const { slicer, calls } = over(LARGE);
    await pipeline(slicer.createReadStream({ highWaterMark: 8 * MiB }), slowly());
    assert.equal(calls.length, 8);
  });

  test('a scan by small reads fetches each byte once, in few calls', async () => {
    for (const length of [1000, 100_000]) {
      const { slicer, calls } = over(LARGE.subarray(0, 4 * MiB));
      for (let at = 7; at < 4 * MiB; at += length) await read(slicer, at, length);
      assert.ok(calls.length <= 20, `${calls.length} calls`);
      assert.equal(fetched(calls), 4 * MiB);
    }
  });

  test('the cache holds 1 MiB at most, and without it each read is one call', async () => {
    const { slicer, calls } = over(LARGE);
    const places = Array.from({ length: 9 }, (_, i) => i * MiB);
    for (const at of [...places, 0]) await read(slicer, at, 128 * KiB);
    assert.equal(calls.length, 10);
    const plain = over(TEN, { readAhead: false });
    for (const at of [3, 3]) await read(plain.slicer, at, 2);
    assert.equal(plain.calls.join(' '), '3,2 3,2');
  });

  test('an abort stops a long bytes() midway', async () => {
    const controller = new AbortController();
    const { slicer, calls } = over(LARGE, {}, (bytes, position) => {
      if (position > 0) controller.abort();
      return bytes;
    });
    await assert.rejects(slicer.bytes({ signal: controller.signal }), { name: 'AbortError' });
    assert.equal(fetched(calls), 16 * MiB);
    const { signal } = new AbortController();
    sameBytes(await slicer.bytes({ start: 1, signal }), LARGE.subarray(1));
  });
});

for (const [readAhead, concurrency] of [[true], [false], [true, 8], [false, 8]]) {
  test(`the event loop runs with no call that waits, readAhead ${readAhead}, concurrency ${concurrency}`, async () => {
    let calls = 0;
    const atOnce = (position, length) => {
      calls++;
      return LARGE.subarray(position, position + length);
    };
    const slicer = createFromReader(
      { size: LARGE.length, read: atOnce },
      { readAhead, concurrency },
    );
    const steps = slicer.chunks();
    const refused = () => slicer.write(TEN).catch(() => {});
    for (const use of [
      () => read(slicer, 0, 1),
      () => read(slicer, 0, 0),
      refused,
      () => steps.next(),
    ]) {
      let turned = false;
      setImmediate(() => {
        turned = true;
      });
      for (let i = 0; i < 1000 && !turned; i++) await use();
      assert.ok(turned);
      if (readAhead && slicer.refCount === 0) assert.equal(calls, 1);
    }
    await steps.return();
  });
}
