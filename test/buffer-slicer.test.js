import assert from 'node:assert/strict';
import { constants } from 'node:buffer';
import { BufferList } from 'bl';
import { BufferSlicer, createFromBuffer } from 'fd-slicer-next';
import { noise, sameBytes } from './support/data.js';
import { called, collect, event, flow, lifeOf, turn } from './support/events.js';
import { isNode, isWindows, testIf } from './support/programs.js';

const ten = () => Buffer.from('0123456789');

test('keeps any Uint8Array, uncopied', async () => {
  const memory = new Uint8Array(new ArrayBuffer(8), 2, 4);
  const slicer = createFromBuffer(memory, { maxChunkSize: 3 });
  assert.ok(slicer instanceof BufferSlicer);
  assert.equal(slicer.buffer, memory);
  assert.deepEqual([slicer.fd, slicer.maxChunkSize], [undefined, 3]);
  await slicer.write(Buffer.from('abcd'), 0, 4, 0);
  assert.equal(Buffer.from(memory.buffer).toString(), '\0\0abcd\0\0');
  assert.deepEqual(await flow(slicer.createReadStream()), [Buffer.from('abc'), Buffer.from('d')]);
});

test("a bad buffer or chunk size throws with Node's code", () => {
  for (const buffer of [undefined, 'text', [1], new ArrayBuffer(1), new Uint16Array(1)]) {
    assert.throws(() => createFromBuffer(buffer), {
      name: 'TypeError',
      code: 'ERR_INVALID_ARG_TYPE',
    });
  }
  for (const maxChunkSize of [-1, '64kb']) {
    const slicer = createFromBuffer(ten(), { maxChunkSize });
    assert.throws(() => slicer.createReadStream(), { code: 'ERR_OUT_OF_RANGE' });
  }
  assert.equal(createFromBuffer(ten(), { maxChunkSize: 0 }).maxChunkSize, Number.MAX_SAFE_INTEGER);
});

test('a stream yields the range as one view', async () => {
  const buffer = Buffer.alloc(3_000_000);
  const chunks = await flow(createFromBuffer(buffer).createReadStream({ start: 5 }));
  assert.equal(chunks.length, 1);
  assert.equal(chunks[0].buffer, buffer.buffer);
  assert.deepEqual([chunks[0].byteOffset, chunks[0].length], [5, 2_999_995]);
});

test('only a stream with a byteLength has chunks of at most 16 MiB by default', async () => {
  const buffer = Buffer.alloc(20 * 2 ** 20);
  const slicer = createFromBuffer(buffer);
  const [part] = await slicer.split(buffer.length);
  const [given] = await createFromBuffer(buffer, { maxChunkSize: 18 * 2 ** 20 }).split(Infinity);
  for (const [stream, expected] of [
    [slicer.createReadStream(), [20]],
    [slicer.slice(0).createReadStream(), [20]],
    [part.createReadStream(), [16, 4]],
    [slicer.createReadStream({ exact: true }), [16, 4]],
    [given.createReadStream(), [18, 2]],
  ]) {
    assert.deepEqual(
      (await flow(stream)).map(({ length }) => length / 2 ** 20),
      expected,
    );
  }
});

test('maxChunkSize yields views lazily, also to for await', async () => {
  const buffer = Buffer.alloc(1000);
  const stream = createFromBuffer(buffer, { maxChunkSize: 10 }).createReadStream();
  assert.equal(stream.pos, 0);
  let taken = 0;
  for await (const chunk of stream) {
    assert.equal(chunk.buffer, buffer.buffer);
    assert.equal(chunk.length, 10);
    taken += 10;
    assert.ok(stream.pos <= taken + 20);
  }
  assert.equal(taken, 1000);
});

test('a chunk size that only a stream would refuse leaves the calls working', async () => {
  const slicer = createFromBuffer(ten(), { maxChunkSize: -1 });
  assert.equal((await called(slicer, 'read', Buffer.alloc(4), 0, 4, 0))[1], 4);
  assert.equal(
    (await flow(createFromBuffer(ten(), { maxChunkSize: 0.5 }).createReadStream())).length,
    10,
  );
});

test("end: false and end: '' are no bound, as in fd-slicer", async () => {
  for (const end of [false, '']) {
    assert.equal(
      String(await collect(createFromBuffer(ten()).createReadStream({ end }))),
      '0123456789',
    );
  }
});

describe("a consumer that acts once for each 'readable' gets to the end", () => {
  const data = noise(200_000);
  const WAYS = {
    'with read()': (stream) => stream.read(),
    'with read(n)': (stream) => stream.read(30_000),
    'with read(readableLength)': (stream) => stream.read(stream.readableLength || undefined),
    'if it waits for whole records'(stream) {
      return stream.readableLength >= 10_000 || stream.readableLength === 0
        ? stream.read(10_000)
        : null;
    },
  };
  for (const [name, take] of Object.entries(WAYS)) {
    test(name, async () => {
      for (const maxChunkSize of [65_536, 1000, undefined]) {
        const stream = createFromBuffer(data, { maxChunkSize }).createReadStream();
        const chunks = [];
        await event(
          stream.on('readable', () => chunks.push(take(stream) ?? Buffer.alloc(0))),
          'end',
        );
        sameBytes(Buffer.concat(chunks), data);
      }
    });
  }

  test('and read() gives it views of at most maxChunkSize, however slow it is', async () => {
    const stream = createFromBuffer(data, { maxChunkSize: 1000 }).createReadStream();
    const chunks = [];
    stream.on('readable', () => turn().then(() => chunks.push(stream.read())));
    await event(stream, 'end');
    const taken = chunks.filter(Boolean);
    assert.equal(taken.length, 200);
    assert.ok(taken.every(({ buffer }) => buffer === data.buffer));
  });

  test('if it puts back what is too little', async () => {
    const stream = createFromBuffer(ten(), { maxChunkSize: 2 }).createReadStream();
    const header = await new Promise((resolve) => {
      stream.on('readable', () => {
        const chunk = stream.read();
        if (chunk?.length >= 7) resolve(String(chunk));
        else if (chunk) stream.unshift(chunk);
      });
    });
    assert.match(header, /^0123456/);
  });

  test('and one that only peeks does not starve the event loop', async () => {
    const stream = createFromBuffer(ten(), { maxChunkSize: 4 }).createReadStream();
    let peeks = 0;
    const peek = () => ++peeks < 100 && stream.unshift(stream.read(2));
    stream.on('readable', peek);
    await turn();
    assert.ok(peeks > 0 && peeks < 100);
    assert.equal(String(await collect(stream.off('readable', peek))), '0123456789');
  });
});

describe('a list of buffers', () => {
  const list = () => new BufferList(['012', '3456', '789'].map((text) => Buffer.from(text)));

  test('can be read in every way, also after it has grown', async () => {
    const slicer = createFromBuffer(list(), { maxChunkSize: 4 });
    slicer.buffer.append('ab');
    const range = { start: 2, end: 11 };
    const readers = [
      slicer.createReadStream(range),
      slicer.chunks(range),
      slicer.slice(2, 11).createReadStream(),
    ];
    const results = await Promise.all([...readers.map(collect), slicer.bytes(range)]);
    assert.deepEqual(results.map(String), Array(4).fill('23456789a'));
    const [, count, target] = await called(slicer, 'read', Buffer.from('......'), 1, 5, 9);
    assert.deepEqual([count, String(target)], [3, '.9ab..']);
    assert.equal((await called(slicer, 'read', Buffer.alloc(1), 0, 1, 99))[1], 0);
  });

  test('takes a position that is no number as 0, as bl does', async () => {
    const [, count, target] = await called(
      createFromBuffer(list()),
      'read',
      Buffer.alloc(3),
      0,
      3,
      'x',
    );
    assert.deepEqual([count, String(target)], [3, '012']);
  });

  test('may drop its first bytes once a stream is made', async () => {
    const slicer = createFromBuffer(list(), { maxChunkSize: 2 });
    const stream = slicer.createReadStream({ end: 5 });
    slicer.buffer.consume(5);
    assert.equal(String(await collect(stream)), '01234');
  });

  test("can't be written to, and says so", async () => {
    const slicer = createFromBuffer(list());
    await assert.rejects(slicer.write(Buffer.from('x'), 0, 1, 0), { code: 'ERR_INVALID_ARG_TYPE' });
    assert.deepEqual(await lifeOf(slicer.createWriteStream().end('x')), [
      'ERR_INVALID_ARG_TYPE',
      'close',
    ]);
    assert.equal(String(slicer.buffer), '0123456789');
  });

  test('can be written to a buffer', async () => {
    const slicer = createFromBuffer(Buffer.alloc(14, '.'));
    await called(slicer, 'write', list(), 2, 3, 0);
    await event(slicer.createWriteStream({ start: 4, objectMode: true }).end(list()), 'finish');
    assert.equal(String(slicer.buffer), '234.0123456789');
  });
});

test('where a copy goes to is 0 unless it is a number, as in fd-slicer', async () => {
  const slicer = createFromBuffer(ten());
  await called(slicer, 'write', Buffer.from('ab'), 0, 2, Number.NaN);
  assert.equal(String((await called(slicer, 'read', Buffer.alloc(3), Number.NaN, 3, 0))[2]), 'ab2');
});

test('acts at once, as fd-slicer does', () => {
  const buffer = ten();
  const slicer = createFromBuffer(buffer, { maxChunkSize: 3 });
  assert.equal(String(slicer.createReadStream().read(8)), '01234567');
  const stream = slicer.createWriteStream();
  stream.write('ab');
  stream.end('cd');
  slicer.write(Buffer.from('z'), 0, 1, 9, assert.ifError);
  assert.deepEqual([String(buffer), stream.bytesWritten], ['abcd45678z', 4]);
});

test("emits neither 'close' nor 'error', and the options of an fd do nothing", async () => {
  const slicer = createFromBuffer(ten(), { autoClose: true, readAhead: true, detectChanges: true });
  slicer.on('close', assert.fail).on('error', assert.fail).ref();
  slicer.unref();
  slicer.buffer.write('x');
  assert.equal(String(await collect(slicer.createReadStream())), 'x123456789');
  await slicer.close();
});

test('a stream keeps the buffer that it was made over', async () => {
  const slicer = createFromBuffer(ten());
  const stream = slicer.createReadStream({ start: 8 });
  slicer.buffer = null;
  assert.equal(String(await collect(stream)), '89');
});

// The pages that are never touched take no memory.
testIf(isNode && constants.MAX_LENGTH > 2 ** 33 && !isWindows)(
  'reads and writes past 4 GiB',
  async () => {
    const slicer = createFromBuffer(Buffer.alloc(2 ** 32 + 100));
    await slicer.write(Buffer.from('far'), 0, 3, 2 ** 32 + 5);
    const { buffer } = await slicer.read(Buffer.alloc(3), 0, 3, 2 ** 32 + 5);
    const range = { start: 2 ** 32 + 5, end: 2 ** 32 + 8 };
    const others = [await slicer.bytes(range), await collect(slicer.chunks(range))];
    assert.deepEqual([buffer, ...others].map(String), ['far', 'far', 'far']);
    assert.equal(slicer.buffer[5], 0);
  },
);
