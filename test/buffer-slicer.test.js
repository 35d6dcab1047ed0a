import assert from 'node:assert/strict';
import { constants } from 'node:buffer';
import { BufferSlicer, createFromBuffer } from 'fd-slicer-next';
import { collect, flow } from './support/events.js';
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
  assert.throws(() => createFromBuffer(ten(), { maxChunkSize: -1 }), { code: 'ERR_OUT_OF_RANGE' });
  assert.equal(createFromBuffer(ten(), { maxChunkSize: 0 }).maxChunkSize, Number.MAX_SAFE_INTEGER);
});

test('a stream yields the range as one view', async () => {
  const buffer = Buffer.alloc(3_000_000);
  const chunks = await flow(createFromBuffer(buffer).createReadStream({ start: 5 }));
  assert.equal(chunks.length, 1);
  assert.equal(chunks[0].buffer, buffer.buffer);
  assert.deepEqual([chunks[0].byteOffset, chunks[0].length], [5, 2_999_995]);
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
