// The rules hold with several operations outstanding, and however the work is divided among views.
import assert from 'node:assert/strict';
import { createFromBuffer, createFromReader } from 'fd-slicer-next';
import { KiB, MiB, sameBytes } from '../support/data.js';
import { event, turn, until } from '../support/events.js';
import { afterTurn, limitReads, osError, replace } from '../support/fs-double.js';
import { cancelsReads, forEachKind, isFd } from '../support/kinds.js';
import { output, script } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';
import { atOnce, forEachPair, isPending, isPrefix, NOISE } from './reader-table.js';

const RANGES = [0, 1, 2].map((index) => ({ start: index * MiB, end: index * MiB + 100 }));
const DATA = NOISE.subarray(0, 3 * MiB);
const bytesOf = ({ start, end }) => DATA.subarray(start, end);

/** Holds every read back. `finish(error)` lets the oldest one go on, or fails it. */
function holdReads() {
  const held = [];
  const restore = replace('read', (real, ...args) => held.push({ real, args }));
  async function finish(error) {
    await until(() => held.length > 0);
    const { real, args } = held.shift();
    if (error) args.at(-1)(error);
    else real(...args);
  }
  function finishAll() {
    restore();
    for (const { real, args } of held.splice(0)) real(...args);
  }
  return { started: (count) => until(() => held.length >= count), finish, finishAll };
}

function outstanding({ open, isCall }, { make, isConcurrent, hangsUp, codes }) {
  /** Starts a reader for each range, and resolves once all that can have a read in flight have one. */
  async function startThree(options, signals = []) {
    const made = await make(DATA, options);
    const reads = holdReads();
    const readers = RANGES.map((range, at) => open(made.slicer, { ...range, signal: signals[at] }));
    const outcomes = readers.map((reader) => drain(reader));
    await reads.started(isConcurrent ? 3 : 1);
    return { ...made, reads, readers, outcomes };
  }

  test(`close() ${isCall ? 'finishes' : 'fails'} each of several, however they are ordered`, async () => {
    const { root, reads, outcomes } = await startThree();
    const closed = root.close();
    await reads.finish();
    await outcomes[0];
    if (isCall) assert.ok(await isPending(closed));
    reads.finishAll();
    await closed;
    for (const [at, { bytes, code }] of (await Promise.all(outcomes)).entries()) {
      assert.equal(code, isCall ? undefined : 'ECLOSED');
      (isCall ? sameBytes : isPrefix)(bytes, bytesOf(RANGES[at]));
    }
    assert.equal(root.refCount, 0);
  });

  test('pend.wait() calls back only when the last of several is done', async () => {
    const { root, reads, outcomes } = await startThree();
    const idle = new Promise((resolve) => root.pend.wait(() => resolve(root.pend.pending)));
    await reads.finish();
    await outcomes[0];
    assert.ok(await isPending(idle));
    reads.finishAll();
    assert.equal(await idle, 0);
    await Promise.all(outcomes);
  });

  test('a failed read fails one of several, and no other', async () => {
    // A reader's read that was padded to pages would be made again.
    const { root, reads, outcomes } = await startThree({ readAhead: false });
    await reads.finish(osError('EIO'));
    reads.finishAll();
    const [first, ...others] = await Promise.all(outcomes);
    // A request that fails beside others is pushback, and is sent again.
    const isRepeated = hangsUp && isConcurrent;
    assert.deepEqual(
      [first.code, root.refCount],
      [isRepeated ? undefined : (codes?.EIO ?? 'EIO'), 0],
    );
    if (isRepeated) sameBytes(first.bytes, bytesOf(RANGES[0]));
    for (const [at, { bytes }] of others.entries()) sameBytes(bytes, bytesOf(RANGES[at + 1]));
  });

  test("an abort stops one of several without waiting for the others' reads", async () => {
    const controller = new AbortController();
    const { root, reads, outcomes } = await startThree({}, [undefined, controller.signal]);
    controller.abort();
    assert.equal((await outcomes[1]).code, 'ABORT_ERR');
    reads.finishAll();
    for (const at of [0, 2]) sameBytes((await outcomes[at]).bytes, bytesOf(RANGES[at]));
    assert.equal(root.refCount, 0);
  });
}

forEachPair(outstanding, (_reader, { isFile }) => isFile);

forEachPair(
  ({ open }, { make }) => {
    test("fails with ECLOSED before the slicer's 'close', if close() comes between short reads", async () => {
      const { slicer, root } = await make(DATA.subarray(0, 100), { readAhead: false });
      limitReads(() => 7);
      const [reading, order] = [open(slicer), []];
      const first = reading.next();
      reading.stream?.on('error', () => order.push('error'));
      root.on('close', () => order.push('close'));
      await first;
      const [{ code }] = await Promise.all([drain(reading), root.close()]);
      assert.deepEqual([code, order], ['ECLOSED', reading.stream ? ['error', 'close'] : ['close']]);
    });
  },
  // The others continue a short read before they give a chunk.
  ({ name }, kind) =>
    isFd(kind) && !/chunks|bytes|own buffer/.test(name) && !/readAhead/.test(kind.name),
);

for (const { name, open } of READERS.filter((each) => /read stream|seeking/.test(each.name))) {
  test(`${name} emits its error before the 'close' of a slicer that closes with no I/O`, async () => {
    for (const concurrency of [1, 4]) {
      for (const isFailure of [false, true]) {
        const read = () => turn().then(() => Promise.reject(osError('EIO')));
        const slicer = createFromReader({ size: 9, read }, { autoClose: true, concurrency });
        const order = [];
        const reading = open(slicer);
        reading.stream.on('error', ({ code }) => order.push(code));
        await until(() => slicer.refCount === 1);
        const closed = event(
          slicer.on('close', () => order.push('close')),
          'close',
        );
        await Promise.all([drain(reading), closed, isFailure || slicer.close()]);
        assert.deepEqual(order, [isFailure ? 'EIO' : 'ECLOSED', 'close']);
      }
    }
  });
}

/** Resolves to the most bytes that `work(count)` counts between two iterations of the event loop. */
async function mostPerIteration(work) {
  let [bytes, most, isDone] = [0, 0, false];
  const watch = async () => {
    while (!isDone) bytes = await turn().then(() => 0);
  };
  const watching = watch();
  await work((count) => {
    bytes += count;
    most = Math.max(most, bytes);
  }).finally(() => {
    isDone = true;
  });
  await watching;
  return most;
}

forEachPair(({ open }, kind) => {
  const { make, hangsUp } = kind;
  // Any number of a server's answers may arrive in one iteration, whatever the slicer does.
  for (const isParallel of hangsUp ? [false] : [false, true]) {
    test(`yields to the event loop over parts that are read ${isParallel ? 'at once' : 'in turn'}`, async () => {
      replace('read', cancelsReads(kind) ? atOnce : afterTurn);
      const parts = await (await make(NOISE)).slicer.split(256 * KiB);
      const most = await mostPerIteration(async (count) => {
        async function read(part) {
          const { next } = open(part);
          for (let bytes = await next(); bytes; bytes = await next()) count(bytes.length);
        }
        if (isParallel) await Promise.all(parts.map(read));
        else for (const part of parts) await read(part);
      });
      assert.ok(most > 0 && most <= 5 * MiB, `${most / MiB} MiB`);
    });
  }
});

forEachKind(({ make }) => {
  test('a loop of calls that move no bytes yields to the event loop, also once they fail', async () => {
    replace('fstat', afterTurn);
    const { slicer, root } = await make('0123456789');
    for (const isClosed of [false, true]) {
      if (isClosed) await root.close();
      for (const call of [() => slicer.size(), () => slicer.bytes({ end: 0 })]) {
        const most = await mostPerIteration(async (count) => {
          for (let i = 0; i < 600; i++)
            count(
              await call().then(
                () => 1,
                () => 1,
              ),
            );
        });
        assert.ok(most < 600);
      }
    }
  });

  test('retry loops that keep failing do not delay close()', async () => {
    const { slicer, root } = await make('0123456789');
    let isClosed = false;
    const reading = slicer.bytes();
    const closing = root.close().then(() => {
      isClosed = true;
    });
    const retry = async () => {
      while (!isClosed) await assert.rejects(slicer.size(), { code: 'EBADF' });
    };
    await Promise.all([reading, closing, ...Array.from({ length: 600 }, retry)]);
  });
});

test("a buffer's parts are streamed a few MiB at a time, however many there are and however large", async () => {
  const data = Buffer.alloc(48 * MiB);
  for (const [partSize, maxChunkSize] of [[MiB], [MiB, 64 * KiB], [48 * MiB, MiB]]) {
    const parts = await createFromBuffer(data, { maxChunkSize }).split(partSize);
    const most = await mostPerIteration((count) =>
      Promise.all(
        parts.map((part) =>
          event(
            part.createReadStream().on('data', ({ length }) => count(length)),
            'end',
          ),
        ),
      ),
    );
    assert.ok(most <= 4 * MiB, `${most / MiB} MiB`);
  }
});

test("a view's stream yields while it flows, and has its bytes at once for a bare read()", async () => {
  const slicer = createFromBuffer(NOISE, { maxChunkSize: 64 * KiB });
  const flowOf = (from) => (count) =>
    event(
      from.createReadStream().on('data', ({ length }) => count(length)),
      'end',
    );
  assert.ok((await mostPerIteration(flowOf(slicer.slice(0)))) <= 4 * MiB);
  const stream = slicer.slice(0).createReadStream();
  const chunks = [];
  for (let chunk = stream.read(); chunk; chunk = stream.read()) chunks.push(chunk);
  sameBytes(Buffer.concat(chunks), NOISE);
  // The slicer's own stream is fd-slicer's, which is done before any immediate.
  assert.equal(await mostPerIteration(flowOf(slicer)), NOISE.length);
});

test("a view's stream has its bytes at once for a bare read(), even during a yield", async () => {
  const stream = createFromBuffer(NOISE, { maxChunkSize: MiB }).slice(0).createReadStream();
  const chunks = [];
  const take = () => {
    for (let chunk = stream.read(); chunk; chunk = stream.read()) chunks.push(chunk);
  };
  const listener = () => {};
  stream.on('readable', listener);
  take();
  assert.ok(chunks.length < 8);
  stream.off('readable', listener);
  take();
  sameBytes(Buffer.concat(chunks), NOISE);
});

test("a 'data' listener that throws after a yield does not stall a view's stream", async () => {
  const child = script(`import { createFromBuffer } from 'fd-slicer-next';
    let thrown = 0;
    process.on('uncaughtException', () => thrown++);
    const slicer = createFromBuffer(Buffer.alloc(3 << 20));
    await slicer.bytes();
    slicer.slice(0, 10).createReadStream()
      .on('data', () => { throw new Error('mine'); })
      .on('end', () => console.log(String(thrown)));`);
  assert.equal(await output(child), '1');
});
