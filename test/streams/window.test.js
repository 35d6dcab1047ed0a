// What a long stream prefetches: how much, that the consumer can't notice, and what it costs in memory.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { PassThrough, Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createFromReader } from 'fd-slicer-next';
import { dice, KiB, MiB, noise, sameBytes } from '../support/data.js';
import { collect, event, flow, lifeOf, turn, until } from '../support/events.js';
import { limitReads, osError, replace, spy } from '../support/fs-double.js';
import { forEachKind, onFd } from '../support/kinds.js';
import { collectGarbage, heldBytes } from '../support/memory.js';
import { isNode, testIf } from '../support/programs.js';
import { atOnce } from './reader-table.js';

const CHUNK = new Readable().readableHighWaterMark;
const DATA = noise(4 * MiB);

const isIdle = ({ pend }) => until(() => pend.pending === 0);

/** Takes `count` bytes, and resolves once the stream has filled its buffer and its window. */
async function stallAfter(count, stream, root) {
  const taken = [];
  await new Promise((resolve) => {
    const take = (chunk) => {
      taken.push(chunk);
      if (taken.length * chunk.length >= count) resolve(stream.off('data', take).pause());
    };
    stream.on('data', take);
  });
  await until(() => stream.readableLength > 0);
  await isIdle(root);
  return { rest: async () => Buffer.concat([...taken, await collect(stream)]) };
}

/** A slicer over `size` zeros. */
function sparse(size) {
  const { slicer, path } = onFd('');
  fs.truncateSync(path, size);
  return slicer;
}

const reachOf = ({ calls }) => Math.max(...calls.map(({ args }) => args[4] + args[3]));

describe("a file's stream", () => {
  test('makes reads that grow to 256 KiB, and reads each byte once', async () => {
    const { slicer } = onFd(DATA);
    const reads = spy('read');
    sameBytes(await collect(slicer.createReadStream({ end: DATA.length })), DATA);
    const lengths = reads.calls.map(({ args }) => args[3]);
    assert.deepEqual(lengths.slice(0, 3), [CHUNK, CHUNK, 2 * CHUNK]);
    assert.deepEqual([Math.max(...lengths), reads.mostInFlight], [256 * KiB, 1]);
    assert.equal(
      lengths.reduce((sum, length) => sum + length),
      DATA.length,
    );
  });

  test('fetches at most 512 KiB ahead of its buffer, and nothing past its end', async () => {
    const { slicer } = onFd(DATA);
    const reads = spy('read');
    const end = 3 * MiB + 7;
    const stream = slicer.createReadStream({ end });
    let most = 0;
    for await (const _chunk of stream) {
      await isIdle(slicer);
      most = Math.max(most, reachOf(reads) - stream.pos);
    }
    assert.ok(most > 256 * KiB && most <= 512 * KiB, `${most / KiB} KiB`);
    assert.equal(reachOf(reads), end);
  });

  test('does not prefetch if it was given a highWaterMark', async () => {
    const { slicer } = onFd(DATA);
    const reads = spy('read');
    const stream = slicer.createReadStream({ highWaterMark: 32 * KiB });
    await stallAfter(MiB, stream, slicer);
    assert.equal(reachOf(reads), stream.pos);
    await event(stream.destroy(), 'close');
  });

  test('has whole chunks although its large reads come back short', async () => {
    const { slicer } = onFd(DATA);
    limitReads(() => 2.5 * CHUNK);
    const chunks = await flow(slicer.createReadStream());
    assert.deepEqual(new Set(chunks.map(({ length }) => length)), new Set([CHUNK]));
    sameBytes(Buffer.concat(chunks), DATA);
  });

  test('gives what others append after it has fetched up to the end', async () => {
    for (const size of [MiB + 2 * CHUNK, MiB + 2 * CHUNK + 100]) {
      const { slicer, path } = onFd(DATA.subarray(0, size));
      const { rest } = await stallAfter(MiB, slicer.createReadStream(), slicer);
      fs.appendFileSync(path, DATA.subarray(size));
      sameBytes(await rest(), DATA);
    }
  });

  test('with detectChanges, fails for an edit that comes after it has fetched its last bytes', async () => {
    const size = MiB + 2 * CHUNK;
    for (const range of [{}, { end: size }]) {
      const { slicer, path } = onFd(DATA.subarray(0, size), { detectChanges: true });
      const reads = spy('read');
      const stream = slicer.createReadStream(range);
      const { rest } = await stallAfter(MiB, stream, slicer);
      assert.ok(reachOf(reads) >= size);
      fs.utimesSync(path, 1000, 1000);
      await assert.rejects(rest(), { code: 'ECHANGED' });
      assert.ok(stream.pos < size);
    }
  });

  test('with detectChanges, gives no byte that it fetched after an edit', async () => {
    const { slicer, path } = onFd(DATA, { detectChanges: true });
    const taken = [];
    const consume = async () => {
      for await (const chunk of slicer.createReadStream()) {
        taken.push(chunk);
        await isIdle(slicer);
        if (taken.length !== 20) continue;
        fs.writeFileSync(path, Buffer.alloc(DATA.length));
        fs.utimesSync(path, 1000, 1000);
      }
    };
    await assert.rejects(consume(), { code: 'ECHANGED' });
    const bytes = Buffer.concat(taken);
    sameBytes(bytes, DATA.subarray(0, bytes.length));
  });

  test('keeps its reference until its last chunk, although it has fetched that', async () => {
    const { slicer } = onFd(DATA, { autoClose: true });
    const end = MiB + 2 * CHUNK;
    const { rest } = await stallAfter(MiB, slicer.createReadStream({ end }), slicer);
    assert.equal(slicer.refCount, 1);
    const closed = event(slicer, 'close');
    sameBytes(await rest(), DATA.subarray(0, end));
    await closed;
  });

  test('meets EBADF, and not its window, once its reference was spent and the fd closed', async () => {
    const { slicer } = onFd(DATA, { autoClose: true });
    const stream = slicer.createReadStream();
    const { rest } = await stallAfter(MiB, stream, slicer);
    const { pos } = stream;
    slicer.unref();
    await assert.rejects(rest(), { code: 'EBADF' });
    assert.equal(stream.pos, pos);
  });
});

forEachKind(
  ({ make }) => {
    const NEWS = Buffer.from('news');
    const WRITES = {
      'a write that is done': (slicer, at) => slicer.write(NEWS, 0, 4, at),
      'a write that is still queued': (slicer, at) => void slicer.write(NEWS, 0, 4, at),
      'a write stream': (slicer, start) => void slicer.createWriteStream({ start }).end(NEWS),
    };
    for (const [name, write] of Object.entries(WRITES)) {
      test(`a stream sees ${name}, in bytes that it had fetched`, async () => {
        const { slicer, root } = await make(DATA);
        const stream = slicer.createReadStream();
        const { rest } = await stallAfter(MiB, stream, root);
        const expected = Buffer.from(DATA).fill(NEWS, stream.pos, stream.pos + 4);
        await write(slicer, stream.pos);
        sameBytes(await rest(), expected);
      });
    }

    test('a stream sees each write that its own listener makes, whatever is in flight', async () => {
      const [roll, expected] = [dice(1), Buffer.from(DATA)];
      const { slicer } = await make(DATA);
      const stream = slicer.createReadStream();
      stream.on('data', () => {
        const at = stream.pos + roll(300 * KiB);
        if (roll(10) > 0 || at + 4 > DATA.length) return;
        NEWS.copy(expected, at);
        slicer.write(NEWS, 0, 4, at, assert.ifError);
      });
      sameBytes(Buffer.concat(await flow(stream)), expected);
      assert.ok(!expected.equals(DATA));
    });
  },
  ({ isFile, isReader }) => isFile && !isReader,
);

forEachKind(
  ({ make, codes, isConcat }) => {
    const EIO = codes?.EIO ?? 'EIO';

    test('an error that is met ahead waits until its bytes are wanted', async () => {
      const { slicer, root } = await make(DATA);
      let failedAt;
      replace('read', (real, ...args) => {
        if (args[4] <= MiB) return real(...args);
        failedAt ??= args[4];
        setImmediate(args.at(-1), osError('EIO'));
      });
      const stream = slicer.createReadStream();
      const life = lifeOf(stream);
      const iterator = stream[Symbol.asyncIterator]();
      while (!failedAt) await iterator.next().then(() => isIdle(root));
      await turn();
      assert.ok(!stream.destroyed && stream.pos < failedAt - CHUNK);
      await assert.rejects(collect(iterator), { code: EIO });
      // A view's positions are a few bytes lower than the file's. A member's calls don't line up with
      // the stream's chunks, so there the failed call begins within the next chunk.
      assert.ok(failedAt - stream.pos < (isConcat ? CHUNK : 16));
      assert.deepEqual(await life, [EIO, 'close']);
    });

    test('a long exact range that passes the end of the data fails', async () => {
      const stream = (await make(DATA)).slicer.createReadStream({
        end: DATA.length + 1,
        exact: true,
      });
      await assert.rejects(collect(stream), { code: 'EPARTIALREAD' });
      assert.equal(stream.pos, DATA.length);
    });
  },
  ({ isFile, asksOnce }) => isFile && !asksOnce,
);

describe('many streams', () => {
  /** A slicer over a reader of zeros, which counts. */
  function counted(size) {
    const seen = { calls: 0, bytes: 0 };
    const zeros = Buffer.alloc(MiB);
    const read = async (_position, length) => {
      seen.calls++;
      seen.bytes += length;
      await turn();
      return zeros.subarray(0, length);
    };
    return { slicer: createFromReader({ size, read }, { readAhead: false }), seen };
  }

  const stop = (streams) => Promise.all(streams.map((each) => event(each.destroy(), 'close')));

  /** The memory of pipelines whose end takes 2 MB and then stalls. */
  async function heldBy(count, slicer) {
    const before = await heldBytes();
    const streams = [];
    for (let i = 0; i < count; i++) {
      let taken = 0;
      const write = (chunk, _encoding, done) => {
        taken += chunk.length;
        if (taken < 2_000_000) done();
      };
      const stream = slicer.createReadStream();
      streams.push(stream);
      const steps = [new PassThrough(), new PassThrough({ objectMode: true })];
      stream.pipe(steps[0]).pipe(steps[1]).pipe(new Writable({ write }));
      await until(() => taken >= 2_000_000 && stream.isPaused() && stream.readableLength > 0);
    }
    await isIdle(slicer);
    const held = (await heldBytes()) - before;
    for (const stream of streams) stream.on('error', () => {}).destroy();
    return held;
  }

  testIf(isNode)("that stall hold at most 16 MiB more than fd-slicer's", async () => {
    const slicer = sparse(16 * MiB);
    const original = createRequire(import.meta.url)('fd-slicer-original').createFromFd(slicer.fd);
    const theirs = await heldBy(60, original);
    for (const each of [slicer, counted(16 * MiB).slicer]) {
      const extra = (await heldBy(60, each)) - theirs;
      assert.ok(extra <= 16 * MiB, `${extra / MiB} MiB`);
    }
  });

  test('that stall give way to one that moves, and lose no byte by it', async () => {
    const { slicer } = onFd(DATA);
    const stalled = [];
    for (let i = 0; i < 80; i++) {
      const stream = slicer.createReadStream({ end: 2 * MiB });
      stalled.push({ stream, ...(await stallAfter(MiB, stream, slicer)) });
    }
    const reads = spy('read');
    await collect(slicer.createReadStream());
    assert.ok(reads.calls.length < 30, `${reads.calls.length} reads`);
    for (const { rest } of stalled.splice(0, 3)) sameBytes(await rest(), DATA.subarray(0, 2 * MiB));
    await stop(stalled.map(({ stream }) => stream));
  });

  function readSideBySide(count, slicer) {
    const slowly = () => new Writable({ write: (_chunk, _encoding, done) => setImmediate(done) });
    const streams = Array.from({ length: count }, () => slicer.createReadStream());
    return Promise.all(streams.map((stream) => pipeline(stream, slowly())));
  }

  test("that all move over a file don't evict each other", async () => {
    const { slicer } = onFd(DATA);
    // Each read takes one iteration of the event loop, so the machine's load can't make a stream lag.
    replace('read', (...args) => setImmediate(atOnce, ...args));
    const reads = spy('read');
    await readSideBySide(100, slicer);
    let bytes = 0;
    for (const { args } of reads.calls) bytes += Math.min(args[3], DATA.length - args[4]);
    assert.ok(bytes < 1.01 * 100 * DATA.length, `${bytes} bytes`);
  });

  test('that all move over a reader share the memory, and fetch next to nothing twice', async () => {
    const { slicer, seen } = counted(3 * MiB);
    await readSideBySide(50, slicer);
    assert.ok(seen.bytes < 1.01 * 50 * 3 * MiB, `${seen.bytes} bytes`);
    assert.ok(seen.calls < 50 * 20, `${seen.calls} calls`);
  });

  testIf(isNode)('that are dropped unfinished are collected while the slicer lives', async () => {
    const slicer = sparse(16 * MiB);
    const live = slicer.createReadStream();
    const abandon = async () => {
      const stream = slicer.createReadStream();
      const write = (_chunk, _encoding, done) => (stream.pos < 2e6 ? done() : sink.destroy());
      const sink = stream.pipe(new Writable({ write }));
      await event(sink, 'close');
      await isIdle(slicer);
      return new WeakRef(stream);
    };
    const before = await heldBytes();
    const dropped = [];
    for (let i = 0; i < 20; i++) dropped.push(await abandon());
    const left = () => dropped.filter((each) => each.deref()).length;
    // Work on another thread may keep the newest for a moment. A leak keeps them for good.
    for (let tries = 0; tries < 50 && left() > 0; tries++) await collectGarbage();
    assert.equal(left(), 0);
    assert.ok((await heldBytes()) - before < MiB);
    const life = lifeOf(live);
    await slicer.close();
    assert.deepEqual(await life, ['ECLOSED', 'close']);
  });
});
