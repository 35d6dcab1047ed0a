// The option onProgress: every reader, on each kind of slicer.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { Writable } from 'node:stream';
import { createFromBuffer } from 'fd-slicer-next';
import SeekStream from 'fd-slicer-next/seek';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, sameBytes, tempFile } from '../support/data.js';
import { collect, event, lifeOf, turn, until } from '../support/events.js';
import { gate } from '../support/fs-double.js';
import { forEachKind, onBuffer, onFd } from '../support/kinds.js';
import { output, script } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';
import { atRead, forEachPair, isPrefix, NOISE } from './reader-table.js';

/** Returns the counts so far, with the option that adds to them and then calls `then`. */
function record(then) {
  const counts = [];
  const onProgress = (count) => {
    counts.push(count);
    then?.(count);
  };
  return { counts, onProgress };
}

function assertRisesTo(counts, total) {
  const rises = counts.map((count, index) => count - (counts[index - 1] ?? 0));
  assert.ok(
    rises.every((rise) => rise > 0 && rise <= 8 * MiB),
    `${counts}`,
  );
  assert.equal(counts.at(-1) ?? 0, total);
}

forEachPair(({ open, step, buffers = 0, isCall }, { make, isFile }) => {
  const data = NOISE.subarray(0, 3.5 * step);

  test('counts what it has handed over, and not what it has prefetched', async () => {
    const { slicer } = await make(data, { maxChunkSize: step });
    const { counts, onProgress } = record();
    const reading = open(slicer, { start: 3, onProgress });
    let received = 0;
    for (let bytes = await reading.next(); bytes; bytes = await reading.next()) {
      received += bytes.length;
      await turn();
      const buffered = reading.stream?.readableLength ?? buffers;
      assert.ok(counts.at(-1) >= received && counts.at(-1) <= received + buffered, `${counts}`);
    }
    assertRisesTo(counts, data.length - 3);
    await drain(open(slicer, { start: data.length, onProgress: assert.fail }));
  });

  test('fails with what its onProgress throws, before those bytes, and releases its reference', async () => {
    const { slicer } = await make(data, { maxChunkSize: step });
    for (const [at, thrown, expected] of [
      [1, { code: 'MINE' }, 'MINE'],
      [data.length, { code: 'MINE' }, 'MINE'],
      [1, undefined, 'ERR_FALSY_VALUE_REJECTION'],
    ]) {
      const { counts, onProgress } = record((count) => {
        if (count >= at) throw thrown;
      });
      const { bytes, code } = await drain(open(slicer, { onProgress }));
      assert.deepEqual([code, slicer.refCount], [expected, 0]);
      assert.equal(counts.filter((count) => count >= at).length, 1);
      assert.ok(bytes.length < counts.at(-1));
      isPrefix(bytes, data);
    }
  });

  test('can be aborted from its onProgress, which is then called no more', async () => {
    const { slicer } = await make(data, { maxChunkSize: step });
    const controller = new AbortController();
    const { counts, onProgress } = record(() => controller.abort());
    const { code } = await drain(open(slicer, { onProgress, signal: controller.signal }));
    await until(() => slicer.refCount === 0);
    assert.deepEqual([code, counts.length], ['ABORT_ERR', 1]);
  });

  test('calls onProgress in the context of whoever made it', async () => {
    const { slicer } = await make(data, { maxChunkSize: step });
    const [storage, seen] = [new AsyncLocalStorage(), new Set()];
    defer(() => storage.disable());
    const onProgress = () => seen.add(storage.getStore());
    const reading = storage.run('maker', () => open(slicer, { onProgress }));
    // This table calls bytes() only at the first step.
    await storage.run(isCall ? 'maker' : 'consumer', drain, reading);
    assert.deepEqual([...seen], ['maker']);
  });

  test('refuses an onProgress that is no function', async () => {
    const { slicer } = await make(data);
    const wrong = async () => open(slicer, { onProgress: {} }).next();
    await assert.rejects(wrong, { code: 'ERR_INVALID_ARG_TYPE', message: /"onProgress"/ });
    sameBytes((await drain(open(slicer, { onProgress: null }))).bytes, data);
    assert.equal(slicer.refCount, 0);
  });

  if (!isFile) return;

  test('reports nothing of a read that was in flight when it was stopped', async () => {
    const { slicer } = await make(data);
    const controller = new AbortController();
    const reads = atRead(0, (proceed) => proceed(controller.abort()));
    const { counts, onProgress } = record();
    const { code } = await drain(open(slicer, { onProgress, signal: controller.signal }));
    await until(() => slicer.refCount === 0);
    assert.deepEqual([code, reads.count > 0, counts], ['ABORT_ERR', true, []]);
  });
});

forEachKind(({ make }) => {
  const STOPS = {
    throws: () => assert.fail('mine'),
    'destroys the stream': (stream) => stream.destroy(),
  };
  for (const [way, stop] of Object.entries(STOPS)) {
    test(`a flowing stream emits neither its last chunk nor 'end' if onProgress ${way}`, async () => {
      const { slicer } = await make('0123456789', { maxChunkSize: 4 });
      const onProgress = (count) => count === 10 && stop(stream);
      const stream = slicer.createReadStream({ highWaterMark: 4, onProgress });
      const chunks = [];
      const life = await lifeOf(stream.on('data', (chunk) => chunks.push(String(chunk))));
      assert.ok(!life.includes('end'), `${life}`);
      // A chunk that is still in the stream's buffer is dropped with the stream.
      assert.match(chunks.join(''), /^(0123(4567)?)?$/);
    });
  }

  test("a stream that onProgress has destroyed doesn't emit 'end', however late it closes", async () => {
    const { slicer } = await make('0123456789');
    const stream = slicer.createReadStream({ onProgress: () => stream.destroy() });
    // Node can emit 'end' for a destroyed stream until that stream has closed.
    stream._destroy = setImmediate.bind(null, stream._destroy.bind(stream));
    const life = lifeOf(stream);
    assert.equal(stream.read(), null);
    assert.ok(!(await life).includes('end'));
  });
});

describe('a long range', () => {
  const data = Buffer.concat([NOISE, NOISE, NOISE.subarray(0, MiB)]);
  const WAYS = {
    ...Object.fromEntries(
      READERS.filter(({ step }) => step > KiB).map(({ name, open }) => [
        name,
        async (slicer, options) => (await drain(open(slicer, options))).bytes,
      ]),
    ),
    'one chunk of a stream': (slicer, options) =>
      collect(slicer.createReadStream({ ...options, highWaterMark: 32 * MiB })),
    'one chunk of chunks()': (slicer, options) =>
      collect(slicer.chunks({ ...options, size: 32 * MiB })),
  };

  for (const make of [onFd, onBuffer]) {
    test(`is reported in steps of at most 8 MiB, ${make.name}`, async () => {
      const { slicer } = make(data);
      for (const [name, read] of Object.entries(WAYS)) {
        const { counts, onProgress } = record();
        sameBytes(await read(slicer, { onProgress }), data, name);
        assertRisesTo(counts, data.length);
      }
    });

    test(`is reported no further after an abort between two steps, ${make.name}`, async () => {
      const controller = new AbortController();
      const { counts, onProgress } = record(() => controller.abort());
      const options = { onProgress, signal: controller.signal };
      await assert.rejects(WAYS['one chunk of chunks()'](make(data).slicer, options));
      assert.deepEqual(counts, [8 * MiB]);
    });
  }

  test("is reported by a file's bytes() while it is being read", async () => {
    const reads = atRead(-1);
    const readsByThen = [];
    await onFd(data).slicer.bytes({ onProgress: () => readsByThen.push(reads.count) });
    assert.deepEqual(readsByThen, [1, 2, 3]);
  });

  test("is reported by a buffer's stream only as fast as a slow sink takes it", async () => {
    const slicer = createFromBuffer(Buffer.alloc(64 * MiB));
    for (const from of [slicer, slicer.slice(0, 64 * MiB, { exact: true })]) {
      const { counts, onProgress } = record();
      const stream = from.createReadStream({ onProgress });
      stream.pipe(new Writable({ write() {} }));
      await event(stream, 'pause');
      await turn();
      // One chunk is in the sink, and one in the stream's buffer.
      assert.ok(counts.at(-1) <= 16 * MiB, `${counts}`);
      stream.destroy();
    }
  });
});

test("a read() from onProgress keeps a buffer's chunks in order", async () => {
  const chunks = [];
  const take = (size) => chunks.push(stream.read(size) ?? Buffer.alloc(0));
  const slicer = createFromBuffer(Buffer.from('0123456789'), { maxChunkSize: 2 });
  const stream = slicer.createReadStream({ onProgress: () => take(1) });
  await event(
    stream.on('readable', () => take()),
    'end',
  );
  assert.equal(String(Buffer.concat(chunks)), '0123456789');
});

test("an exception from onProgress is a stream's own error, which needs a listener", async () => {
  const child = script(`import { createFromBuffer, open } from 'fd-slicer-next';
    process.on('uncaughtException', (error) => console.log(error.message));
    const onProgress = () => { throw new Error('mine'); };
    for (const slicer of [createFromBuffer(Buffer.alloc(9)), await open(process.argv[1])]) {
      slicer.createReadStream({ onProgress }).resume();
    }`);
  assert.equal(await output(child), 'mine\nmine');
});

describe('a seeking stream over a path', () => {
  test('goes on counting after a seek, and after it has reopened its file', async () => {
    const { counts, onProgress } = record();
    const stream = new SeekStream(tempFile('0123456789'), { onProgress });
    await event(stream.resume(), 'close');
    stream.seek(6);
    assert.equal(String(await collect(stream)), '6789');
    assert.deepEqual(counts, [10, 14]);
  });

  for (const call of ['open', 'read']) {
    test(`reports nothing once it is destroyed during its ${call}`, async () => {
      const { counts, onProgress } = record();
      const [path, held] = [tempFile('0123456789'), gate(call)];
      const stream = new SeekStream(path, { onProgress });
      await held.reached;
      const life = lifeOf(stream.destroy());
      held.open();
      assert.deepEqual([await life, counts], [['close'], []]);
    });
  }
});
