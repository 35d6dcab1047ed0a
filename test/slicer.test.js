import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { PassThrough } from 'node:stream';
import { reactive } from '@vue/reactivity';
import { ReadStream, Slice, Slicer, WriteStream } from 'fd-slicer-next';
import { MiB, noise, sameBytes } from './support/data.js';
import { called, collect, event, flow, lifeOf, turn } from './support/events.js';
import { afterTurn, replace } from './support/fs-double.js';
import { forEachKind, sampleFor } from './support/kinds.js';
import { nodeMajor } from './support/programs.js';
import { drain, READERS } from './support/readers.js';

const TEN = '0123456789';
const LONG = noise(7 * MiB);
const CLASSES = { Slicer, Slice, ReadStream, WriteStream };

forEachKind((kind) => {
  const { make, isFile, bounded, isReader } = kind;
  // reader-slicer.test.js has what becomes of a write to a reader.
  const testWriting = isReader ? () => {} : test;
  const writers = (slicer) => (isReader ? [] : [slicer.createWriteStream()]);

  describe('read() and write()', () => {
    test('read() fills the given part of the target and hands it back', async () => {
      const target = Buffer.from('......');
      const [error, count, buffer] = await called(
        (await make(TEN)).slicer,
        'read',
        target,
        1,
        4,
        3,
      );
      assert.deepEqual([error, count, String(target)], [null, 4, '.3456.']);
      assert.equal(buffer, target);
    });

    test('the count is true at and past the end', async () => {
      const { slicer } = await make(TEN);
      for (const [position, expected] of [
        [7, '789.....'],
        [10, '........'],
        [99, '........'],
      ]) {
        const target = Buffer.from('........');
        const [error, count, buffer] = await called(slicer, 'read', target, 0, 8, position);
        assert.deepEqual([error, count, String(buffer)], [null, position === 7 ? 3 : 0, expected]);
      }
    });

    testWriting('write() stores the given part of the source', async () => {
      const { slicer, stored } = await make(TEN);
      const source = Buffer.from('abcdef');
      const [error, count, buffer] = await called(slicer, 'write', source, 1, 3, 7);
      assert.deepEqual([error, count, String(stored())], [null, 3, '0123456bcd']);
      assert.equal(buffer, source);
    });

    testWriting('callbacks come later, in order, and see earlier writes', async () => {
      const { slicer } = await make(TEN);
      const seen = [];
      const note = (_error, count, buffer) => seen.push(buffer.toString('utf8', 0, count));
      slicer.read(Buffer.alloc(2), 0, 2, 0, note);
      slicer.write(Buffer.from('ab'), 0, 2, 0, note);
      slicer.read(Buffer.alloc(2), 0, 0, 0, note);
      slicer.read(Buffer.alloc(3), 0, 3, 0, note);
      assert.deepEqual(seen, []);
      await called(slicer, 'read', Buffer.alloc(1), 0, 1, 0);
      assert.deepEqual(seen, ['01', 'ab', '', 'ab2']);
    });

    test('a call with bad arguments fails at once, and the next works', async () => {
      const { slicer, root, stored } = await make(TEN);
      const target = Buffer.alloc(4);
      const bad = [
        [[target, 0, 5, 0], 'ERR_OUT_OF_RANGE'],
        [[target, 3, 2, 0], 'ERR_OUT_OF_RANGE'],
        [[target, -1, 2, 0], 'ERR_OUT_OF_RANGE'],
        [[target, 0, -1, 0], 'ERR_OUT_OF_RANGE'],
        [[target, 0, 4, -2], 'ERR_OUT_OF_RANGE', isFile],
        [[target, 0, 4, Number.NaN], 'ERR_OUT_OF_RANGE', true],
        [[target, 0, 4, 2 ** 53], 'ERR_OUT_OF_RANGE'],
        [['text', 0, 4, 0], 'ERR_INVALID_ARG_TYPE'],
      ];
      for (const method of ['read', 'write']) {
        for (const [args, code, fdSlicerWrites] of bad) {
          const takes = method === 'write' || (args[3] < 0 && nodeMajor < 20);
          const lenient = fdSlicerWrites && takes && slicer === root;
          if (!lenient) assert.throws(() => slicer[method](...args, assert.fail), { code });
          await assert.rejects(slicer[method](...args), { code });
        }
        assert.throws(() => slicer[method](target, 0, 4, 0, 'x'), { code: 'ERR_INVALID_ARG_TYPE' });
      }
      assert.equal((await called(slicer, 'read', target, 0, 4, 0))[1], 4);
      assert.equal(String(stored()), TEN);
    });

    test('an offset past the given buffer is refused, as fs refuses it', async () => {
      const { slicer } = await make(TEN);
      const [abc, refusal] = [
        Buffer.from('abc'),
        { code: 'ERR_OUT_OF_RANGE', message: /"offset"/ },
      ];
      for (const length of [undefined, 0]) {
        assert.throws(() => slicer.write(abc, 9, length, 0, assert.fail), refusal);
        await assert.rejects(slicer.write(abc, 9, length, 0), refusal);
      }
      await assert.rejects(slicer.read(abc, { offset: 9 }), refusal);
      assert.deepEqual(await called(slicer, 'read', abc, 9, 0, 0), [null, 0, abc]);
      if (isReader) return;
      assert.deepEqual(await called(slicer, 'write', abc, 3, undefined, 0), [null, 0, abc]);
    });

    test("a read of the given buffer's whole length is refused at an offset", async () => {
      const { slicer } = await make(TEN);
      const target = Buffer.from('...');
      assert.throws(() => slicer.read(target, 1, 3, 0, assert.fail), { code: 'ERR_OUT_OF_RANGE' });
      assert.equal(String(target), '...');
    });

    test('takes the loose arguments that fd-slicer took', async () => {
      const { slicer, stored } = await make(TEN);
      const read = async (...args) => {
        const [, count, buffer] = await called(slicer, 'read', Buffer.alloc(8), ...args);
        return buffer.toString('utf8', 0, count);
      };
      assert.equal(await read(0, 4, null), '0123');
      assert.equal(await read(null, '4', 2n), '2345');
      assert.equal(await read(undefined, 2.5, 1), '12');
      assert.equal(await read(0, undefined, 1), '');
      if (isReader) return;
      await called(slicer, 'write', Buffer.from('ab'), undefined, undefined, 1);
      assert.equal(String(stored()), '0ab3456789');
    });

    test('counts in bytes for any typed array', async () => {
      const words = new Uint16Array(new ArrayBuffer(8), 2, 2);
      assert.equal((await called((await make(TEN)).slicer, 'read', words, 1, 3, 0))[1], 3);
      assert.equal(Buffer.from(words.buffer).toString(), '\0\0\x00012\0\0');
    });

    test('with no callback they resolve as FileHandle does', async () => {
      const { slicer } = await make(TEN);
      const buffer = Buffer.from('abc');
      if (!isReader)
        assert.deepEqual(await slicer.write(buffer, 0, 3, 1), { bytesWritten: 3, buffer });
      assert.deepEqual(await slicer.read(buffer, 0, 3, 8), { bytesRead: 2, buffer });
      assert.deepEqual(await slicer.read(buffer, { position: 2 }), { bytesRead: 3, buffer });
      assert.equal(String(buffer), isReader ? '234' : 'bc4');
    });

    testWriting(
      bounded ? 'a write past the end is ETOOBIG' : 'a write past the end extends',
      async () => {
        const { slicer, stored } = await make('1234');
        const [error, count] = await called(slicer, 'write', Buffer.from(TEN), 0, 10, 0);
        const expected = bounded ? ['ETOOBIG', 0, '1234'] : [undefined, 10, TEN];
        assert.deepEqual([error?.code, count, String(stored())], expected);
      },
    );

    testWriting('a write near the largest position lands nowhere else', async () => {
      const { slicer, stored } = await make(TEN);
      const writing = slicer.write(Buffer.from('abc'), 0, 3, Number.MAX_SAFE_INTEGER - 1);
      await assert.rejects(writing, { code: 'ETOOBIG' });
      assert.equal(String(stored()), TEN);
    });

    test('a loop of calls yields to the event loop', async () => {
      replace('read', afterTurn);
      const { slicer } = await make(TEN);
      await slicer.read(Buffer.alloc(1), 0, 1, 0);
      let turned = false;
      setImmediate(() => {
        turned = true;
      });
      for (let i = 0; i < 1000 && !turned; i++) await slicer.read(Buffer.alloc(1), 0, 1, 0);
      assert.ok(turned);
    });
  });

  testWriting("works behind a Proxy, and behind Vue's", async () => {
    for (const wrap of [(target) => new Proxy(target, {}), reactive]) {
      const { slicer: raw, root, stored } = await make(TEN);
      const slicer = wrap(raw);
      const streams = [0, 1, 2].map((start) => wrap(slicer.createReadStream({ start, end: 3 })));
      assert.deepEqual((await Promise.all(streams.map(collect))).map(String), ['012', '12', '2']);
      assert.deepEqual(await lifeOf(wrap(slicer.createWriteStream()).end('ab')), [
        'finish',
        'close',
      ]);
      assert.equal((await called(slicer, 'write', Buffer.from('c'), 0, 1, 2))[1], 1);
      assert.equal(String(await slicer.slice(1, 4).bytes()), 'bc3');
      const open = lifeOf(slicer.createReadStream());
      await wrap(root).close();
      assert.deepEqual(
        [await open, slicer.refCount, String(stored())],
        [['ECLOSED', 'close'], 0, 'abc3456789'],
      );
    }
  });

  test("can be put in JSON, and is its streams' context", async () => {
    const { slicer } = await make(TEN);
    for (const stream of [slicer.createReadStream(), ...writers(slicer)]) {
      assert.equal(stream.context, slicer);
      assert.equal(JSON.parse(JSON.stringify(stream.destroy())).pos, 0);
    }
  });

  test('it and its streams are instances of the exported classes', async () => {
    const { slicer, root } = await make(TEN);
    const [reading, writing] = [slicer.createReadStream(), slicer.createWriteStream()];
    const classesOf = (object) =>
      Object.keys(CLASSES).filter((name) => object instanceof CLASSES[name]);
    assert.deepEqual([slicer, slicer.slice(), reading, writing].map(classesOf), [
      slicer === root ? ['Slicer'] : ['Slicer', 'Slice'],
      ['Slicer', 'Slice'],
      ['ReadStream'],
      ['WriteStream'],
    ]);
    for (const stream of [reading, writing]) stream.on('error', () => {}).destroy();
  });

  describe('references', () => {
    test('one unref() too many throws and leaves the count at 0', async () => {
      const { slicer } = await make(TEN);
      assert.ok(slicer instanceof EventEmitter);
      slicer.ref();
      assert.equal(slicer.refCount, 1);
      slicer.unref();
      assert.throws(() => slicer.unref(), { message: 'invalid unref' });
      assert.equal(slicer.refCount, 0);
    });

    test('refCount can be patched', async () => {
      const { slicer, root } = await make(TEN);
      slicer.refCount = 5;
      slicer.unref();
      assert.equal(root.refCount, 4);
    });

    test(`a stream holds ${isFile || isReader ? 'one, and gives it back once' : 'none'}`, async () => {
      const { slicer } = await make(TEN);
      slicer.ref();
      const streams = [slicer.createReadStream(), ...writers(slicer)];
      assert.equal(slicer.refCount, isFile || isReader ? 1 + streams.length : 1);
      streams[0].resume();
      streams[1]?.end('x');
      await Promise.all(streams.map((stream) => event(stream, 'close')));
      for (const stream of streams) stream.destroy();
      await turn();
      assert.equal(slicer.refCount, 1);
    });
  });

  describe('size(), bytes() and split()', () => {
    test('bytes() copies a range, cut at the end of the data', async () => {
      const { slicer, stored } = await make(TEN);
      assert.equal(await slicer.size(), 10);
      const cases = [
        [undefined, TEN],
        [{ start: 2, end: 5 }, '234'],
        [{ start: 8, end: Number.MAX_SAFE_INTEGER }, '89'],
        [{ start: 20 }, ''],
        [{ start: 5, end: 2 }, ''],
        [{ end: -1 }, ''],
      ];
      for (const [range, expected] of cases) {
        const bytes = await slicer.bytes(range);
        assert.equal(String(bytes), expected);
        assert.equal(bytes.buffer.byteLength, expected.length);
        bytes.fill(0);
      }
      assert.equal(String(stored()), TEN);
      await assert.rejects(slicer.bytes({ start: -1 }), RangeError);
    });

    test('the result of bytes() owns its whole ArrayBuffer, which can be transferred', async () => {
      const data = noise(9000);
      const { slicer } = await make(data);
      for (const range of [{}, { start: 1, end: 5 }, { start: 8990, end: 9999 }, { end: 0 }]) {
        const { buffer } = await slicer.bytes(range);
        const moved = structuredClone(buffer, { transfer: [buffer] });
        sameBytes(Buffer.from(moved), data.subarray(range.start, range.end));
      }
      sameBytes(await slicer.bytes(), data);
    });

    test('exact makes a short result EPARTIALREAD', async () => {
      const { slicer } = await make(TEN);
      const ways = [
        (range) => slicer.bytes(range),
        (range) => collect(slicer.chunks(range)),
        (range) => collect(slicer.createReadStream(range)),
      ];
      for (const read of ways) {
        assert.equal(String(await read({ start: 4, end: 10, exact: true })), '456789');
        assert.equal(String(await read({ exact: true })), TEN);
        assert.equal(String(await read({ start: 30, end: 30, exact: true })), '');
        await assert.rejects(read({ start: 4, end: 11, exact: true }), { code: 'EPARTIALREAD' });
        await assert.rejects(read({ start: 20, end: 21, exact: true }), { code: 'EPARTIALREAD' });
      }
    });

    test('split() covers the data once, and each part can be streamed again', async () => {
      const parts = await (await make(TEN)).slicer.split(4);
      assert.deepEqual(
        parts.map(({ start, end }) => [start, end]),
        [
          [0, 4],
          [4, 8],
          [8, 10],
        ],
      );
      for (const _attempt of [1, 2]) {
        const texts = await Promise.all(parts.map((part) => collect(part.createReadStream())));
        assert.deepEqual(texts.map(String), ['0123', '4567', '89']);
      }
      assert.equal((await (await make(TEN)).slicer.split(5)).length, 2);
      assert.deepEqual(await (await make('')).slicer.split(5), []);
    });

    test('a part has a byteLength, and no other view has', async () => {
      const { slicer } = await make(TEN);
      const parts = await slicer.slice(1).split(4);
      assert.deepEqual(
        parts.map((part) => part.byteLength),
        [4, 4, 1],
      );
      for (const other of [slicer, slicer.slice(2, 4), parts[0].slice(1)]) {
        assert.ok(!('byteLength' in other));
      }
    });

    test('options that are not an object are a TypeError, except where fd-slicer took them', async () => {
      const { slicer, root } = await make(TEN);
      const refusal = { name: 'TypeError', code: 'ERR_INVALID_ARG_TYPE', message: /"options"/ };
      for (const options of [2, 0, 'utf8', true, [2, 4], () => {}]) {
        await assert.rejects(slicer.bytes(options, 4), refusal);
        assert.throws(() => slicer.chunks(options), refusal);
        assert.throws(() => slicer.readableWebStream(options), refusal);
        for (const method of ['createReadStream', 'createWriteStream']) {
          if (slicer !== root || isReader) assert.throws(() => slicer[method](options), refusal);
          else await event(slicer[method](options).destroy(), 'close');
        }
      }
      assert.deepEqual([String(await slicer.bytes(null)), slicer.refCount], [TEN, 0]);
    });

    test('split() refuses a bad size, and more than a million parts', async () => {
      const { slicer } = await make(Buffer.alloc(1_000_001));
      for (const size of [0, -1, 0.5, Number.NaN, undefined, 1]) {
        await assert.rejects(slicer.split(size), { name: 'RangeError', code: 'ERR_OUT_OF_RANGE' });
      }
    });
  });

  describe('close()', () => {
    testWriting('finishes queued calls and ended write streams', async () => {
      const { slicer, root, stored } = await make(Buffer.alloc(3 * MiB));
      const data = noise(3 * MiB);
      const written = slicer.write(data, 0, MiB, 0);
      const read = slicer.bytes({ end: MiB });
      const stream = slicer.createWriteStream({ start: MiB, flush: true });
      const life = lifeOf(stream);
      stream.write(data.subarray(MiB, 2 * MiB));
      stream.end(data.subarray(2 * MiB));
      await root.close();
      sameBytes(stored(), data);
      sameBytes(await read, data.subarray(0, MiB));
      assert.equal((await written).bytesWritten, MiB);
      assert.deepEqual(await life, ['finish', 'close']);
    });

    test('resolves only after the callbacks of earlier calls', async () => {
      const { slicer, root } = await make(TEN);
      const seen = [];
      const methods = [isReader ? 'read' : 'write', 'read'];
      for (const method of methods) {
        slicer[method](Buffer.alloc(1), 0, 1, 0, () => seen.push(method));
      }
      await root.close();
      assert.deepEqual(seen, methods);
    });

    test('fails other open streams with ECLOSED, and waits for no consumer', async () => {
      const { slicer, root } = await make(noise(3 * MiB), { maxChunkSize: 1000 });
      const stalled = slicer.createReadStream();
      await event(stalled, 'readable');
      const steps = slicer.chunks({ size: 10 });
      await steps.next();
      const lives = [stalled, slicer.createReadStream(), ...writers(slicer)].map(lifeOf);
      slicer.ref();
      await root.close();
      for (const life of lives) assert.deepEqual(await life, ['ECLOSED', 'close']);
      await assert.rejects(steps.next(), { code: 'ECLOSED' });
      assert.equal(slicer.refCount, 1);
    });

    for (const { name, open, step, isCall } of sampleFor(kind, READERS)) {
      // A call has no consumer to wait for, and close() finishes it.
      if (isCall) continue;
      test(`waits for no consumer of ${name}, which then fails with ECLOSED`, async () => {
        // It is too long for any reader to have fetched its last byte by the first step.
        const data = LONG.subarray(0, Math.max(3 * MiB, 3.5 * step));
        const { slicer, root } = await make(data, { maxChunkSize: 1000 });
        const stalled = open(slicer);
        const first = await stalled.next();
        await root.close();
        const { bytes, code } = await drain(stalled);
        assert.deepEqual([code, slicer.refCount], ['ECLOSED', 0]);
        sameBytes(Buffer.concat([first, bytes]), data.subarray(0, first.length + bytes.length));
      });
    }

    test('never throws ECLOSED for want of a listener', async () => {
      const { slicer, root } = await make(noise(MiB), { maxChunkSize: 1000 });
      const piped = slicer.createReadStream();
      const client = piped.pipe(new PassThrough());
      await event(piped, 'pause');
      client.destroy();
      const streams = [piped, slicer.createReadStream(), ...writers(slicer)];
      await Promise.all([...streams.map((stream) => event(stream, 'close')), root.close()]);
      assert.deepEqual(
        streams.map(({ errored }) => errored.code),
        Array(isReader ? 2 : 3).fill('ECLOSED'),
      );
    });

    test('leaves a stream alone once it has read its last byte', async () => {
      const { slicer, root } = await make(TEN);
      const stream = slicer.createReadStream();
      stream.on('data', () => root.close());
      assert.equal(String(Buffer.concat(await flow(stream))), TEN);
    });

    testWriting('rejects if one of the last writes fails', async () => {
      for (const first of ['', 'ab']) {
        const { slicer, root } = await make(TEN);
        const stream = slicer.createWriteStream({ end: 4 });
        if (first) stream.write(first);
        stream.end('12345');
        await assert.rejects(root.close(), { code: 'ETOOBIG' });
      }
    });

    test('can be called twice, and all later use is EBADF', async () => {
      const { slicer, root } = await make(TEN);
      await Promise.all([root.close(), root[Symbol.asyncDispose]()]);
      const target = Buffer.alloc(1);
      for (const use of [
        () => slicer.read(target, 0, 1, 0),
        () => slicer.write(target, 0, 1, 0),
        () => slicer.size(),
        () => slicer.bytes(),
        () => slicer.split(1),
        () => collect(slicer.chunks()),
      ]) {
        await assert.rejects(use, { code: 'EBADF' });
      }
      assert.deepEqual(await lifeOf(slicer.createReadStream({ end: 0 })), ['EBADF', 'close']);
      assert.deepEqual(await lifeOf(slicer.createWriteStream()), ['EBADF', 'close']);
      await root.close();
    });
  });
});
