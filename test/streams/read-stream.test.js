import assert from 'node:assert/strict';
import { PassThrough, Readable } from 'node:stream';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { called, collect, event, flow, lifeOf, slowSink, turn, until } from '../support/events.js';
import { gate, limitReads, osError, replace, spy } from '../support/fs-double.js';
import { cancelsReads, forEachKind, onFd, sampleFor } from '../support/kinds.js';
import { READERS } from '../support/readers.js';

const TEN = '0123456789';
const LONG = noise(4.5 * MiB);

forEachKind((kind) => {
  const { make, isFile, isReader, isConcurrent, codes } = kind;
  const hasQueue = isFile || isReader;
  const RANGES = [
    [undefined, TEN],
    [null, TEN],
    [{ start: 3 }, '3456789'],
    [{ start: 3, end: 6 }, '345'],
    [{ start: null, end: null }, TEN],
    [{ start: 1.9, end: 4.9 }, '123'],
    [{ start: '2', end: '5' }, '234'],
    [{ end: 0 }, ''],
    [{ end: -1 }, ''],
    [{ start: 6, end: 6 }, ''],
    [{ start: 6, end: 2 }, ''],
    [{ start: 8, end: 99 }, '89'],
    [{ start: 99 }, ''],
    [{ start: Number.MAX_SAFE_INTEGER }, ''],
    [{ end: Infinity }, TEN],
    [{ highWaterMark: 0 }, TEN],
    [{ highWaterMark: 3 }, TEN],
    [{ objectMode: true }, TEN],
  ];
  for (const [options, expected] of RANGES) {
    test(`yields "${expected}" for ${JSON.stringify(options)}, then ends and closes`, async () => {
      const { slicer } = await make(TEN);
      const stream = slicer.createReadStream(options);
      const life = lifeOf(stream);
      assert.equal(String(await collect(stream)), expected);
      assert.deepEqual(await life, ['end', 'close']);
      assert.equal(slicer.refCount, 0);
    });
  }

  test('an exact range that is too long fails only once somebody reads, however they read', async () => {
    const { slicer } = await make(TEN);
    const consumers = [
      (stream) => stream.resume(),
      (stream) =>
        stream.on('readable', () => {
          while (stream.read() !== null);
        }),
      (stream) => stream.pipe(new PassThrough()).resume(),
      (stream) => collect(stream).catch(() => {}),
    ];
    for (const options of [{ start: 20 }, { start: 2 }, { start: 2, highWaterMark: 0 }]) {
      for (const consume of consumers) {
        const stream = slicer.createReadStream({ ...options, end: 30, exact: true });
        const failure = event(stream, 'error');
        await turn();
        assert.equal(stream.destroyed, false, JSON.stringify(options));
        consume(stream);
        assert.equal((await failure).code, 'EPARTIALREAD');
      }
    }
  });

  test('a bad bound throws a RangeError that names it, and takes no reference', async () => {
    const { slicer } = await make(TEN);
    const bad = [
      ['start', Number.NaN],
      ['end', Number.NaN],
      ['start', -1],
      ['start', 2 ** 53],
    ];
    for (const method of ['createReadStream', 'createWriteStream', 'chunks']) {
      for (const [name, value] of bad) {
        if (method === 'createWriteStream' && name === 'end') continue;
        assert.throws(() => slicer[method]({ [name]: value }), {
          name: 'RangeError',
          code: 'ERR_OUT_OF_RANGE',
          message: new RegExp(`"${name}".* ${value}$`),
        });
      }
    }
    for (const options of [{ encoding: 'nonsense' }, { highWaterMark: -1 }, { signal: {} }]) {
      assert.throws(() => slicer.createReadStream(options), TypeError);
    }
    assert.equal(slicer.refCount, 0);
  });

  test('has start, endOffset and pos', async () => {
    const { slicer } = await make(TEN);
    const stream = slicer.createReadStream({ start: 2, end: 7 });
    assert.deepEqual([stream.start, stream.endOffset, stream.pos], [2, 7, 2]);
    await collect(stream);
    assert.equal(stream.pos, 7);
    assert.equal(slicer.createReadStream().destroy().endOffset, undefined);
  });

  test('decodes characters that span chunks', async () => {
    const text = 'añ€😀'.repeat(9);
    const { slicer } = await make(text, { maxChunkSize: 3 });
    const stream = slicer.createReadStream({ encoding: 'utf8', highWaterMark: 3 });
    assert.equal((await flow(stream)).join(''), text);
  });

  test('gives a slow sink every byte, then end and close', async () => {
    const data = noise(300_000);
    const { slicer } = await make(data, { maxChunkSize: 64 * KiB });
    const stream = slicer.createReadStream({ start: 7, end: 200_007 });
    const life = lifeOf(stream);
    const sink = stream.pipe(slowSink());
    await event(sink, 'finish');
    sameBytes(Buffer.concat(sink.chunks), data.subarray(7, 200_007));
    assert.deepEqual(await life, ['end', 'close']);
  });

  for (const { name, open, step } of sampleFor(kind, READERS)) {
    test(`${name} gives a slow sink every byte, then releases its reference`, async () => {
      const data = LONG.subarray(0, 8.5 * step);
      const { slicer } = await make(data, { maxChunkSize: 64 * KiB });
      const { next } = open(slicer, { start: 7, end: data.length - 7 });
      const sink = slowSink();
      for (let bytes = await next(); bytes; bytes = await next()) {
        await called(sink, 'write', bytes);
      }
      sameBytes(Buffer.concat(sink.chunks), data.subarray(7, -7));
      assert.equal(slicer.refCount, 0);
    });
  }

  test('gives the reference back at the last byte, drained or not', async () => {
    for (const highWaterMark of [undefined, 10]) {
      const { slicer } = await make(TEN);
      const stream = slicer.createReadStream({ end: 10, highWaterMark });
      await event(stream, 'readable');
      assert.deepEqual([slicer.refCount, stream.readableLength], [0, 10]);
    }
  });

  test('gives the reference back at the end of the file, even with a full buffer', async () => {
    for (const highWaterMark of [undefined, 6]) {
      const { slicer } = await make(TEN);
      const stream = slicer.createReadStream({ highWaterMark });
      await event(stream, 'readable');
      stream.read(1);
      await until(() => slicer.refCount === 0);
      assert.equal(stream.readableLength, 9);
    }
  });

  test(`destroy() ${hasQueue ? 'is an error to a listener' : 'is quiet'}`, async () => {
    const { slicer } = await make(TEN);
    const stream = slicer.createReadStream();
    const messages = [];
    stream.on('error', (error) => messages.push(error.message));
    await event(stream.destroy(), 'close');
    assert.deepEqual(messages, hasQueue ? ['stream destroyed'] : []);
    assert.equal(slicer.refCount, 0);
  });

  test('destroy() is quiet with no listener, a removed one, or the last byte read', async () => {
    const { slicer } = await make(TEN);
    const unheard = slicer.createReadStream();
    await event(unheard.destroy(), 'close');
    assert.equal(unheard.errored, null);
    const forgotten = slicer.createReadStream().on('error', assert.fail);
    await event(forgotten.destroy().off('error', assert.fail), 'close');
    const whole = slicer.createReadStream({ end: 10 });
    const life = lifeOf(whole);
    await event(whole, 'readable');
    whole.destroy();
    assert.deepEqual(await life, ['close']);
  });

  test("destroy() in the last 'data' ends in 'error' or 'end', never in neither", async () => {
    for (const buffered of [false, true]) {
      const stream = (await make(noise(100))).slicer.createReadStream({ end: 100 });
      const life = lifeOf(stream);
      if (buffered) await event(stream, 'readable').then(turn);
      stream.on('data', () => stream.destroy());
      assert.deepEqual(await life, [
        hasQueue && !buffered ? 'ERR_STREAM_DESTROYED' : 'end',
        'close',
      ]);
    }
  });

  test("destroy() after awaiting the last 'data' is quiet, as in fd-slicer", async () => {
    const stream = (await make(TEN)).slicer.createReadStream({ end: 10 });
    const life = lifeOf(stream);
    await event(stream, 'data');
    stream.destroy();
    assert.deepEqual(await life, ['end', 'close']);
  });

  test('byteLength is set only where the count is known', async () => {
    const { slicer } = await make(TEN);
    const [, , part] = await slicer.split(4);
    const CASES = [
      [slicer, { end: 4 }, kind.isConcat && 4],
      [slicer.slice(2, 5), {}, kind.isConcat && 3],
      [slicer.slice(2, 5, { exact: true }), {}, 3],
      [slicer.slice(2, 5), { exact: true }, 3],
      [slicer, { start: 1, end: 4, exact: true }, 3],
      [slicer, { start: 4, end: 1, exact: true }, 0],
      [part, {}, 2],
      [part, { start: 1, end: 99 }, 1],
      [part, { exact: false }, undefined],
      [part, { encoding: 'hex' }, undefined],
      [part, { objectMode: true }, undefined],
    ];
    for (const [source, options, expected] of CASES) {
      const stream = source.createReadStream(options);
      assert.deepEqual(
        [stream.byteLength, 'byteLength' in stream],
        [expected, expected !== undefined],
      );
      const { length } = await collect(stream);
      if (expected !== undefined) assert.equal(length, expected);
    }
  });

  test('destroy(error) emits that error', async () => {
    const stream = (await make(TEN)).slicer.createReadStream();
    const life = lifeOf(stream);
    stream.destroy(new Error('mine'));
    assert.deepEqual(await life, ['mine', 'close']);
  });

  test('destroying one stream does not disturb another', async () => {
    const data = noise(2 * MiB);
    const { slicer } = await make(data, { autoClose: true, maxChunkSize: 64 * KiB });
    const [doomed, other] = [slicer.createReadStream(), slicer.createReadStream()];
    doomed.once('data', () => doomed.destroy());
    sameBytes(await collect(other), data);
  });

  test('a signal aborts it, before or after it starts', async () => {
    const { slicer } = await make(noise(MiB), { maxChunkSize: KiB });
    const early = slicer.createReadStream({ signal: AbortSignal.abort() });
    await assert.rejects(collect(early), { name: 'AbortError' });
    const controller = new AbortController();
    const late = slicer.createReadStream({ signal: controller.signal });
    const life = lifeOf(late);
    late.once('data', () => controller.abort());
    assert.deepEqual(await life, ['ABORT_ERR', 'close']);
    assert.equal(slicer.refCount, 0);
  });

  test('options that would replace its hooks are ignored', async () => {
    const { slicer } = await make(TEN);
    const stream = slicer.createReadStream({ read: assert.fail, destroy: assert.fail });
    assert.equal(String(await collect(stream)), TEN);
  });

  test('works as a Response body and through toWeb, cancellation included', async () => {
    const data = noise(3 * MiB);
    const { slicer } = await make(data, { maxChunkSize: 64 * KiB });
    sameBytes(await collect(Readable.toWeb(slicer.createReadStream())), data);
    // Deno's Response takes over the memory of each chunk, and a buffer's chunks are views.
    if (isFile || !process.versions.deno) {
      sameBytes(Buffer.from(await new Response(slicer.createReadStream()).arrayBuffer()), data);
    }
    const stream = slicer.createReadStream();
    const closed = event(stream, 'close');
    const reader = Readable.toWeb(stream).getReader();
    // With a chunk buffered, the read below asks for more just before the cancel. Node 18's
    // toWeb counts its limit in chunks, so there the stream runs to its end instead.
    if (isFile) await until(() => stream.readableLength > 0 || stream.readableEnded);
    await reader.read();
    await reader.cancel();
    await closed;
    assert.equal(slicer.refCount, 0);
  });

  if (!isFile) return;

  test("follows a pos that a 'data' listener moves, and data that it appends", async () => {
    const data = noise(4 * MiB);
    const moved = (await make(data)).slicer.createReadStream();
    let left = 6;
    moved.on('data', () => --left || Object.assign(moved, { pos: data.length - 5 }));
    sameBytes(Buffer.concat((await flow(moved)).slice(6)), data.subarray(-5));

    const { slicer } = onFd('ab');
    const stream = slicer.createReadStream();
    stream.once('data', () => slicer.write(Buffer.from('cd'), 0, 2, 2, assert.ifError));
    assert.equal((await flow(stream)).join(''), 'abcd');
  });

  test('short reads lose nothing', async () => {
    const data = noise(100_000);
    const { slicer } = await make(data);
    limitReads(() => 700);
    sameBytes(await collect(slicer.createReadStream()), data);
    sameBytes(await collect(slicer.chunks()), data);
    sameBytes(await slicer.bytes(), data);
  });

  test("a failed read is an error before the slicer's close", async () => {
    const { slicer } = await make(TEN, { autoClose: true });
    replace('read', (_real, ...args) => args.at(-1)(osError('EIO')));
    replace('close', (_real, _fd, callback) => callback(null));
    const seen = [];
    slicer
      .createReadStream()
      .on('error', (error) => seen.push(error.code))
      .resume();
    await event(slicer, 'close');
    assert.deepEqual(seen, [codes?.EIO ?? 'EIO']);
  });

  test(`'close' ${cancelsReads(kind) ? 'leaves' : 'waits for'} the read in flight, and queued reads are dropped`, async () => {
    const { slicer, root } = await make(noise(2 * MiB));
    const reads = gate('read');
    const { calls } = spy('read');
    const streams = [0, 1_500_000].map((start) => slicer.createReadStream({ start }).resume());
    await reads.reached;
    await turn();
    const closed = streams.map((stream) => event(stream.destroy(), 'close'));
    await turn();
    assert.equal(streams[0].closed, Boolean(cancelsReads(kind)));
    reads.open();
    await Promise.all([...closed, isReader && root.close()]);
    // A concurrent kind had both streams' reads in flight, and none queued.
    assert.deepEqual([calls.length, slicer.refCount], [isConcurrent ? 2 : 1, 0]);
  });
});

describe('the size of chunks', () => {
  const NODE_DEFAULT = new Readable().readableHighWaterMark;
  const lengths = (chunks) => chunks.map((chunk) => chunk.length);

  forEachKind(
    ({ make }) => {
      test("is Node's default however long the stream, and each chunk has its own memory", async () => {
        const data = noise(4 * MiB + 5);
        const { slicer } = await make(data);
        const iterated = [];
        for await (const chunk of slicer.createReadStream()) iterated.push(chunk);
        for (const chunks of [await flow(slicer.createReadStream()), iterated]) {
          assert.deepEqual(lengths(chunks), [
            ...Array((4 * MiB) / NODE_DEFAULT).fill(NODE_DEFAULT),
            5,
          ]);
          assert.deepEqual(
            chunks.map(({ buffer }) => buffer.byteLength),
            lengths(chunks),
          );
          sameBytes(Buffer.concat(chunks), data);
        }
      });

      test('follows a buffer that read(n) has made larger', async () => {
        const data = noise(4 * MiB);
        const stream = (await make(data)).slicer.createReadStream();
        const chunks = [];
        const pushed = [];
        const { push } = stream;
        stream.push = (chunk) => pushed.push(chunk) && push.call(stream, chunk);
        const wanted = () => (stream.pos < MiB + NODE_DEFAULT ? 1000 : 100_000);
        stream.on('readable', () => {
          for (let chunk = stream.read(wanted()); chunk; chunk = stream.read(wanted()))
            chunks.push(chunk);
        });
        await event(stream, 'end');
        sameBytes(Buffer.concat(chunks), data);
        assert.deepEqual(new Set(lengths(pushed.slice(0, -2))), new Set([NODE_DEFAULT, 128 * KiB]));
      });
    },
    ({ isFile }) => isFile,
  );

  test("suits a consumer that reads a count for each 'readable'", async () => {
    const data = noise(MiB);
    const stream = onFd(data).slicer.createReadStream();
    const chunks = [];
    stream.on('readable', () => {
      chunks.push(...[1, 2].map(() => stream.read(NODE_DEFAULT)).filter(Boolean));
    });
    await event(stream, 'end');
    sameBytes(Buffer.concat(chunks), data);
  });

  test('is left to a wrapper around _read', async () => {
    const stream = onFd(noise(MiB)).slicer.createReadStream();
    const { _read } = stream;
    const { calls } = spy('read');
    let asked = 0;
    stream._read = () => {
      assert.equal(calls.length, asked++);
      _read.call(stream, 8 * KiB);
    };
    assert.deepEqual(lengths(await flow(stream)), Array(128).fill(8 * KiB));
  });

  test('a given highWaterMark is honoured', async () => {
    const stream = onFd(noise(100_000)).slicer.createReadStream({ highWaterMark: 1000 });
    assert.deepEqual(lengths(await flow(stream)), Array(100).fill(1000));
  });

  test('a small range costs one read, and no chunk pins more than it holds', async () => {
    const { slicer } = onFd(noise(5000));
    const { calls } = spy('read');
    const [chunk] = await flow(slicer.createReadStream({ start: 10, end: 110 }));
    assert.deepEqual([calls.length, chunk.buffer.byteLength], [1, 100]);
    assert.equal((await flow(slicer.createReadStream()))[0].buffer.byteLength, 5000);
  });

  test('a small read waits for at most one read of each busy stream', async () => {
    const { slicer } = onFd(noise(16 * MiB));
    const streams = Array.from({ length: 4 }, () => slicer.createReadStream().resume());
    await until(() => streams[0].pos > 3 * MiB);
    const { calls } = spy('read');
    await slicer.read(Buffer.alloc(7), 0, 7, 0);
    assert.ok(calls.findIndex(({ args }) => args[3] === 7) <= streams.length);
    await Promise.all(streams.map((stream) => event(stream.destroy(), 'close')));
  });
});
