import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import Capacitor, {
  ReadAfterDestroyedError,
  ReadAfterReleasedError,
  ReadStream,
  WriteStream,
} from 'fd-slicer-next/capacitor';
import { defer } from '../support/cleanup.js';
import { dice, KiB, MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { fdsOn } from '../support/descriptors.js';
import { called, collect, event, flow, lifeOf, turn } from '../support/events.js';
import { gate, limitWrites, osError, replace, spy } from '../support/fs-double.js';
import { isLong, isWindows, script, testOnLinux } from '../support/programs.js';

function make(options) {
  const folder = tempDir();
  return { folder, writer: new WriteStream({ tmpdir: () => folder, ...options }) };
}

const LATE = 'ERR_STREAM_WRITE_AFTER_END';
const finishedFlowing = (reader) => finished(reader.resume());
const leftIn = (folder) => [...fs.readdirSync(folder), ...fdsOn(folder)];

test('the default export holds the four names, and is a constructor', () => {
  const names = { ReadAfterDestroyedError, ReadAfterReleasedError, ReadStream, WriteStream };
  for (const name in names) assert.equal(Capacitor[name], names[name]);
  assert.equal(new WriteStream().writableHighWaterMark, new Writable().writableHighWaterMark);
  assert.ok(new Capacitor().createReadStream() instanceof ReadStream);
  assert.throws(() => new WriteStream({ memoryLimit: -1 }), { code: 'ERR_OUT_OF_RANGE' });
  assert.throws(() => new WriteStream({ tmpdir: 5 }), { code: 'ERR_INVALID_ARG_TYPE' });
});

for (const [place, memoryLimit] of [
  ['in memory', undefined],
  ['in a file', 0],
]) {
  describe(place, () => {
    test('readers wait for more, and end only after the writer', async () => {
      const { writer, folder } = make({ memoryLimit, defaultEncoding: 'hex' });
      const early = writer.createReadStream({ encoding: 'utf8' });
      const chunks = flow(early);
      writer.write('6162');
      await event(early, 'data');
      await turn();
      assert.equal(early.readableEnded, false);
      writer.end('63');
      assert.deepEqual([await chunks, writer.writableFinished], [['ab', 'c'], true]);
      assert.equal(String(await collect(writer.createReadStream())), 'abc');
      writer.release();
      await event(writer, 'close');
      assert.deepEqual(leftIn(folder), []);
    });

    test("a stray write after 'finish' is an error of the writer's, and spoils no reader", async () => {
      for (const stray of ['write', 'end']) {
        const { writer, folder } = make({ memoryLimit });
        const early = writer.createReadStream();
        await pipeline(['abc'], writer);
        const life = lifeOf(writer);
        const [error] = await called(writer, stray, 'stray');
        await turn();
        const texts = [early, writer.createReadStream()].map(collect);
        writer.release();
        assert.deepEqual((await Promise.all(texts)).map(String), ['abc', 'abc']);
        assert.deepEqual([error.code, await life], [LATE, [LATE, 'close']]);
        assert.deepEqual(leftIn(folder), []);
      }
    });

    test('a flowing reader gets bursts of writes in order', async () => {
      const data = noise(300);
      const { writer } = make({ memoryLimit });
      const chunks = flow(writer.createReadStream());
      const roll = dice(1);
      const pauses = [turn, () => {}, () => new Promise((resolve) => process.nextTick(resolve))];
      for (let at = 0; at < data.length; at++) {
        writer.write(data.subarray(at, at + 1));
        await pauses[roll(3)]();
      }
      writer.end().release();
      sameBytes(Buffer.concat(await chunks), data);
    });

    test('a reader takes start and end, and ends with its range', async () => {
      const { writer } = make({ memoryLimit });
      const read = (range) => collect(writer.createReadStream(range)).then(String);
      const [head, tail, beyond] = [{ end: 2 }, { start: 4 }, { start: 50 }].map(read);
      writer.write('abc');
      assert.equal(await head, 'ab');
      writer.end('def');
      assert.deepEqual([await tail, await beyond], ['ef', '']);
      writer.release();
    });

    test('chunks are shared with neither the producer nor another reader', async () => {
      const { writer } = make({ memoryLimit });
      const chunk = Buffer.from('abc');
      await called(writer, 'write', chunk);
      chunk.fill(0);
      writer.end();
      (await flow(writer.createReadStream()))[0].fill(0);
      assert.equal(String(await collect(writer.createReadStream())), 'abc');
      writer.release();
    });

    for (const [letGo, Refusal] of [
      ['release', ReadAfterReleasedError],
      ['destroy', ReadAfterDestroyedError],
    ]) {
      test(`${letGo}() after end() lets attached readers finish`, async () => {
        const { writer, folder } = make({ memoryLimit });
        const [reader, life] = [writer.createReadStream(), lifeOf(writer)];
        writer.end('abc')[letGo]();
        assert.throws(() => writer.createReadStream(), Refusal);
        assert.equal(String(await collect(reader)), 'abc');
        assert.deepEqual([await life, leftIn(folder)], [['finish', 'close'], []]);
      });
    }

    test("release() with no reader still gives an ended writer its 'finish'", async () => {
      const { writer } = make({ memoryLimit });
      writer.end('abc').release();
      assert.deepEqual(await lifeOf(writer), ['finish', 'close']);
    });

    for (const [error, expected] of [
      [undefined, ['close']],
      [new Error('cut'), ['cut', 'close']],
    ]) {
      test(`destroy(${error ? 'error' : ''}) before end() gives no reader a clean end`, async () => {
        const { writer, folder } = make({ memoryLimit });
        const readers = [writer.createReadStream(), writer.createReadStream()];
        const lives = [writer, ...readers].map(lifeOf);
        writer.write('abc');
        await event(readers[0], 'data');
        await turn();
        writer.destroy(error);
        assert.throws(() => writer.createReadStream(), ReadAfterDestroyedError);
        assert.deepEqual(await Promise.all(lives), [expected, expected, expected]);
        assert.deepEqual(leftIn(folder), []);
      });
    }

    test('no kind of consumer takes an abandoned upload for a whole one', async () => {
      const { writer } = make({ memoryLimit });
      const sink = () => new Writable({ write: (_chunk, _encoding, done) => done() });
      const consumers = [collect, (reader) => pipeline(reader, sink()), finishedFlowing];
      const results = [{}, { end: 4 }, { start: 3 }, { start: 9 }].flatMap((range) =>
        consumers.map((consume) =>
          assert.rejects(consume(writer.createReadStream(range)), {
            code: 'ERR_STREAM_PREMATURE_CLOSE',
          }),
        ),
      );
      await called(writer, 'write', 'abc');
      await turn();
      writer.destroy();
      await Promise.all(results);
    });

    test('destroy(error) fails every open reader, after end() and release() too', async () => {
      const { writer } = make({ memoryLimit });
      const readers = [{}, { end: 1 }, { start: 9 }].map((range) => writer.createReadStream(range));
      const lives = [writer, ...readers].map(lifeOf);
      await event(writer.end('abc'), 'finish');
      writer.release();
      writer.destroy(new Error('cut'));
      const failed = ['cut', 'close'];
      assert.deepEqual(await Promise.all(lives), [['finish', ...failed], failed, failed, failed]);
      assert.throws(() => writer.createReadStream(), ReadAfterReleasedError);
    });

    test('readers of any range and size get a large batch of uneven chunks whole', async () => {
      const data = noise(60_000);
      const { writer } = make({ memoryLimit });
      const roll = dice(2);
      const ranges = Array.from({ length: 20 }, () => ({
        start: roll(data.length),
        highWaterMark: 50 + roll(5000),
      }));
      const results = ranges.map((range) => collect(writer.createReadStream(range)));
      for (let at = 0, length = 0; at < data.length; at += length) {
        length = roll(40);
        writer.write(data.subarray(at, at + length));
      }
      writer.end().release();
      for (const [index, { start }] of ranges.entries())
        sameBytes(await results[index], data.subarray(start));
    });

    test('a write after end() fails the readers and does not stall them', async () => {
      const { writer } = make({ memoryLimit });
      const [failed, life] = [event(writer, 'error'), lifeOf(writer.createReadStream())];
      writer.end('a').write('b');
      assert.deepEqual(await life, [(await failed).code, 'close']);
    });
  });
}

test('makes no file up to memoryLimit, and then a private one with no name', async () => {
  const { writer, folder } = make();
  const { calls } = spy('open');
  await called(writer, 'write', noise(64 * KiB));
  assert.deepEqual(calls, []);
  await called(writer, 'write', 'x');
  const [fd] = fdsOn(folder);
  assert.deepEqual(
    [calls[0].args[1], fs.fstatSync(fd).mode & 0o777],
    ['wx+', isWindows ? 0o666 : 0o600],
  );
  // Windows may show the name of an unlinked file until it is closed.
  if (!isWindows) assert.deepEqual(fs.readdirSync(folder), []);
  await event(writer.destroy(), 'close');
  assert.deepEqual(leftIn(folder), []);
});

test('many waiting readers raise no warning, and the process gets no listener', async () => {
  process.on('warning', assert.fail);
  defer(() => process.off('warning', assert.fail));
  const listeners = process.listenerCount('exit');
  const { writer } = make({ memoryLimit: 0 });
  const results = Array.from({ length: 500 }, () => collect(writer.createReadStream()));
  await called(writer, 'write', 'abc');
  assert.equal(process.listenerCount('exit'), listeners);
  writer.end().release();
  assert.deepEqual(new Set((await Promise.all(results)).map(String)), new Set(['abc']));
});

test('release() may be called any number of times before the writer finishes', async () => {
  const { writer } = make({ memoryLimit: 0 });
  const listeners = writer.end('abc').listenerCount('finish');
  for (let count = 0; count < 20; count++) writer.release();
  assert.equal(writer.listenerCount('finish'), listeners + 1);
  assert.deepEqual(await lifeOf(writer), ['finish', 'close']);
});

const FAULTS = {
  ENOSPC: () => limitWrites((position) => 70_000 - position, 'ENOSPC'),
  EROFS: () => replace('open', (_real, ...args) => args.at(-1)(osError('EROFS'))),
  ENOENT: (folder) => fs.rmdirSync(folder),
};
for (const [code, breakIt] of Object.entries(FAULTS)) {
  test(`a temp folder that gives ${code} fails the writer and every reader`, async () => {
    const { writer, folder } = make();
    breakIt(folder);
    const lives = [writer, writer.createReadStream().resume(), writer.createReadStream()].map(
      lifeOf,
    );
    writer.write('small');
    writer.end(noise(MiB));
    for (const life of lives) assert.deepEqual(await life, [code, 'close']);
    assert.throws(
      () => writer.createReadStream(),
      (error) => error.cause.code === code,
    );
    assert.deepEqual(fdsOn(folder), []);
  });
}

testOnLinux('SIGKILL leaves no file', async () => {
  const folder = tempDir();
  const child = script(
    `import { WriteStream } from 'fd-slicer-next/capacitor';
    new WriteStream().write(Buffer.alloc(1e6), () => console.log('spooled'));
    setInterval(() => {}, 1000);`,
    { env: { TMPDIR: folder } },
  );
  await event(child.stdout, 'data');
  const held = join('/proc', String(child.pid), 'fd');
  assert.ok(fs.readdirSync(held).some((fd) => fs.readlinkSync(join(held, fd)).startsWith(folder)));
  child.kill('SIGKILL');
  await child.done;
  assert.deepEqual(fs.readdirSync(folder), []);
});

/** Writes `data` in random pieces, with readers attached at random moments. */
async function upload(folder, data, roll) {
  const writer = new WriteStream({ tmpdir: () => folder });
  const closed = event(writer, 'close');
  const results = [];
  const attach = () => results.push(collect(writer.createReadStream()));
  async function* pieces() {
    for (let at = 0; at < data.length; ) {
      if (roll(4) === 0) attach();
      if (roll(2) === 0) await turn();
      const next = at + 1 + roll(50_000);
      yield data.subarray(at, next);
      at = next;
    }
  }
  await pipeline(Readable.from(pieces()), writer);
  if (results.length === 0 || roll(2)) attach();
  writer.release();
  const read = await Promise.all(results);
  await closed;
  return read;
}

test('many uploads around memoryLimit, 100 at a time, are whole and leave nothing', async () => {
  const folder = tempDir();
  const source = noise(200_000);
  let next = 0;
  const worker = async () => {
    while (next < (isLong ? 10_000 : 1000)) {
      const seed = next++;
      const roll = dice(seed);
      const length = 64 * KiB + (roll(2) ? roll(5) - 2 : roll(40_000) - 20_000);
      const data = source.subarray(seed, seed + length);
      for (const bytes of await upload(folder, data, roll)) sameBytes(bytes, data);
    }
  };
  await Promise.all(Array.from({ length: 100 }, worker));
  assert.deepEqual(leftIn(folder), []);
});

test("a reader that is far behind gets chunks of Node's size from few reads, while the upload goes on", async () => {
  const data = noise(4 * MiB);
  const { writer } = make();
  await called(writer, 'write', data);
  const reads = spy('read');
  const reader = writer.createReadStream({ end: 4 * MiB });
  reader.on('data', () => writer.write(data.subarray(0, KiB)));
  const chunks = await flow(reader);
  sameBytes(Buffer.concat(chunks), data);
  assert.ok(chunks.every(({ length }) => length === reader.readableHighWaterMark));
  assert.ok(reads.calls.length < 30, `${reads.calls.length} reads`);
  await event(writer.end().destroy(), 'close');
});

test('a reader of bytes in memory yields to the event loop, also of a write in flight', async () => {
  const data = noise(16 * MiB);
  for (const memoryLimit of [Infinity, 0]) {
    const writes = gate('write');
    const { writer } = make({ memoryLimit });
    writer.end(data);
    let [taken, takenByTheTurn] = [0, undefined];
    const reader = writer.createReadStream({ end: data.length }).on('data', ({ length }) => {
      if (taken === 0) setImmediate(() => (takenByTheTurn = taken));
      taken += length;
    });
    await event(reader, 'end');
    writes.open();
    writer.release();
    await event(writer, 'close');
    assert.ok(takenByTheTurn < 4 * MiB && taken === data.length, `${takenByTheTurn} bytes`);
  }
});

test('and so does a writer that only fills memory', async () => {
  const { writer } = make({ memoryLimit: Infinity });
  let turned = false;
  setImmediate(() => (turned = true));
  while (!turned && writer.bytesWritten < 16 * MiB)
    await called(writer, 'write', Buffer.alloc(MiB));
  assert.ok(turned);
  await event(writer.destroy(), 'close');
});

test('a reader takes exact, and ignores a signal as in fs-capacitor', async () => {
  const { writer } = make();
  const read = (options) =>
    collect(writer.createReadStream(options)).then(String, ({ code }) => code);
  const outcomes = [
    { end: 3, exact: true },
    { end: 4, exact: true },
    { signal: AbortSignal.abort() },
  ];
  const reading = Promise.all(outcomes.map(read));
  writer.end('abc');
  assert.deepEqual(await reading, ['abc', 'EPARTIALREAD', 'abc']);
  writer.release();
  await event(writer, 'close');
});
