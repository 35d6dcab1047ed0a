// What `createFromReader()` asks of a caller's reader, and the memory that it holds, over mock readers.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { dice, KiB, MiB } from '../support/data.js';
import { turn } from '../support/events.js';
import { collectGarbage, heldBytes } from '../support/memory.js';
import { assertData, copyOfData } from './fixtures.js';
import { drain, median, SLICERS } from './harness.js';

/**
 * Answers with fresh memory once `wait(position)` has resolved. It ignores the signal, so a call and
 * its bytes count from the moment when it is made.
 */
function mockReader(size, wait = turn) {
  const reader = {
    size,
    calls: 0,
    bytes: 0,
    inFlight: 0,
    async read(position, length) {
      reader.calls++;
      reader.bytes += length;
      reader.inFlight++;
      await wait(position);
      reader.inFlight--;
      return copyOfData(position, length);
    },
  };
  return reader;
}

/** Waits out the speculative calls, which may go on after the last read is done. */
async function untilIdle(readers) {
  do await sleep(20);
  while (readers.some(({ inFlight }) => inFlight > 0));
}

async function checkStream(stream, start, length) {
  let position = start;
  for await (const chunk of stream) {
    assertData(chunk, position);
    position += chunk.length;
  }
  assert.equal(position - start, length);
}

async function checkRead(slicer, position, length) {
  const { bytesRead, buffer } = await slicer.read(Buffer.alloc(length), 0, length, position);
  assert.equal(bytesRead, length);
  assertData(buffer, position);
}

const callsAndBytes = ({ calls, bytes }) => `${calls} calls, ${bytes} bytes`;

/**
 * Each other reader hangs after its first MiB. By then the window of its stream has grown, so the
 * call that hangs is a large one. A reader that hung from the start would tie up little memory.
 */
async function besideHungReaders({ createFromReader }) {
  const others = [];
  while (others.length < 50) {
    await new Promise((onHang, reject) => {
      const hang = () => new Promise(() => onHang());
      const reader = mockReader(32 * MiB, (position) => (position < MiB ? turn() : hang()));
      const stream = createFromReader(reader).createReadStream();
      others.push(stream);
      drain(stream, 0, assertData).catch(reject);
    });
  }
  const reader = mockReader(32 * MiB);
  return {
    run: () => checkStream(createFromReader(reader).createReadStream(), 0, reader.size),
    figure: () => reader.calls,
    verify: () => assert.ok(others.every((stream) => stream.readable)),
    counts: () => callsAndBytes(reader),
  };
}

/** The figure is what `work(slicer)` made the slicer fetch. */
function fetched(slicer, reader, work) {
  return {
    run: () => work(slicer),
    async figure() {
      await untilIdle([reader]);
      return reader.bytes / MiB;
    },
    counts: () => callsAndBytes(reader),
  };
}

function partsAtOnce({ createFromReader }) {
  const reader = mockReader(128 * MiB);
  return fetched(createFromReader(reader), reader, async (slicer) => {
    const parts = await slicer.split(MiB);
    await Promise.all(parts.map((part, i) => checkStream(part.createReadStream(), i * MiB, MiB)));
  });
}

/** The four tiles of a row are adjacent, so each row looks like the start of a scan. */
function tilesAtOnce({ createFromReader }) {
  const reader = mockReader(64 * MiB, () => sleep(5));
  const tile = 64 * KiB;
  const starts = Array.from({ length: 16 }, (_, i) => (i >> 2) * 2 * MiB + (i % 4) * tile);
  return fetched(createFromReader(reader, { concurrency: 32 }), reader, (slicer) =>
    Promise.all(starts.map((start) => checkRead(slicer, start, tile))),
  );
}

/** One slicer after another scans the start of its data in reads of 64 KiB, and is then left open. */
const idleSlicers =
  (count, concurrency, scanned) =>
  async ({ createFromReader }) => {
    const readers = Array.from({ length: count }, () => mockReader(64 * MiB));
    const before = await heldBytes();
    const slicers = readers.map((reader) => createFromReader(reader, { concurrency }));
    const step = 64 * KiB;
    return {
      async run() {
        for (const slicer of slicers) {
          for (let at = 0; at < scanned; at += step) await checkRead(slicer, at, step);
        }
      },
      async figure() {
        await untilIdle(readers);
        return ((await heldBytes()) - before) / MiB;
      },
      // This use keeps the slicers from being collected before the figure is taken.
      async verify() {
        for (const slicer of slicers) await checkRead(slicer, scanned, step);
      },
    };
  };

/** A figure of 10 means that a read costs the same however many others are outstanding. */
function scatteredReads({ createFromReader }) {
  const [size, length, roll] = [2048 * MiB, 100, dice(1)];
  const timeOf = async (count) => {
    const slicer = createFromReader(mockReader(size), { concurrency: 32 });
    const reads = Array.from({ length: count }, () => [roll(size - length), Buffer.alloc(length)]);
    await collectGarbage();
    const began = performance.now();
    await Promise.all(reads.map(([at, buffer]) => slicer.read(buffer, 0, length, at)));
    const ms = performance.now() - began;
    for (const [at, buffer] of reads) assertData(buffer, at);
    return ms;
  };
  let [few, many] = [];
  return {
    async run() {
      // The first pass is for the compiler, which would otherwise inflate the shorter time.
      await timeOf(10_000);
      few = median([await timeOf(10_000), await timeOf(10_000), await timeOf(10_000)]);
      many = await timeOf(100_000);
    },
    figure: () => many / few,
    counts: () => `${many.toFixed(0)} ms against ${few.toFixed(0)} ms`,
  };
}

const job = (unit, prepare) => ({ unit, contenders: { ours: SLICERS.ours }, prepare });

export const READER_JOBS = {
  'reader, a 32 MiB stream while 50 other slicers wait': job('calls', besideHungReaders),
  'reader, 128 parts of 1 MiB at once, at concurrency 1': job('MiB fetched', partsAtOnce),
  'reader, 200 idle slicers at concurrency 1': job('MiB held', idleSlicers(200, 1, 2 * MiB)),
  'reader, 100 idle slicers at concurrency 32': job('MiB held', idleSlicers(100, 32, 4 * MiB)),
  'reader, 16 tiles of 64 KiB at once, in four rows': job('MiB fetched', tilesAtOnce),
  'reader, 100,000 scattered reads outstanding against 10,000': job('times', scatteredReads),
};
