// Jobs whose figure is the memory that is really held: what is left after a full collection.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { PassThrough, Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { KiB, MiB } from '../support/data.js';
import { collectGarbage } from '../support/memory.js';
import { assertData, dataAt, emptyOutputDir, input } from './fixtures.js';
import { CAPACITORS, drain, pump, SLICERS } from './harness.js';

async function used(kind) {
  await collectGarbage();
  return process.memoryUsage()[kind] / MiB;
}

/**
 * Pipes each stream into a sink that takes 4 MB at once and then stops, as a slow client's socket
 * does. `through` may put other streams in between.
 */
async function stalling(count, create, through = (stream) => stream) {
  const before = await used('arrayBuffers');
  const [streams, stuck] = [[], []];
  const stall = (resolve) => {
    let taken = 0;
    const write = (chunk, _encoding, done) => {
      if (taken >= 4_000_000) return resolve(stuck.push([chunk, taken]));
      taken += chunk.length;
      done();
    };
    streams.push(create());
    through(streams.at(-1)).pipe(new Writable({ write }));
  };
  return {
    run: () => Promise.all(Array.from({ length: count }, () => new Promise(stall))),
    async figure() {
      while (streams.some((each) => each.readableLength < each.readableHighWaterMark))
        await sleep(10);
      return (await used('arrayBuffers')) - before;
    },
    verify() {
      for (const [chunk, position] of stuck) assertData(chunk, position);
    },
  };
}

/** Samples the memory in use every 20 ms while `work` runs, and gives the most. */
async function sampling(kind, work, verify) {
  const before = await used(kind);
  let most = before;
  return {
    async run() {
      let running = true;
      const working = work().finally(() => {
        running = false;
      });
      for (; running; await sleep(20)) {
        globalThis.gc();
        globalThis.gc();
        most = Math.max(most, process.memoryUsage()[kind] / MiB);
      }
      await working;
    },
    figure: () => most - before,
    verify,
  };
}

function uploads({ WriteStream }, kind, count, size, chunkSize) {
  const folder = emptyOutputDir();
  const writers = Array.from({ length: count }, () => new WriteStream({ tmpdir: () => folder }));
  // Fresh chunks, as from a socket, so that what waits takes memory.
  const upload = (writer) => pump(writer, size, (at) => Buffer.from(dataAt(at, chunkSize)));
  const verify = async () => {
    for (const writer of writers) {
      const reader = writer.createReadStream();
      let length = 0;
      await drain(reader, 0, (chunk, position) => {
        assertData(chunk, position);
        length += chunk.length;
      });
      assert.equal(length, size);
    }
  };
  return sampling(kind, () => Promise.all(writers.map(upload)), verify);
}

export const MEMORY_JOBS = {};
for (const count of [200, 2000]) {
  MEMORY_JOBS[`memory: ${count} streams into stalled sinks`] = {
    unit: 'MiB',
    contenders: { ours: SLICERS.ours, 'fd-slicer': SLICERS['fd-slicer'] },
    prepare({ createFromFd }) {
      const slicer = createFromFd(fs.openSync(input('large'), 'r'));
      return stalling(count, () => slicer.createReadStream());
    },
  };
  MEMORY_JOBS[`memory: ${count} capacitor readers into stalled sinks`] = {
    unit: 'MiB',
    contenders: CAPACITORS,
    async prepare({ WriteStream }) {
      const writer = new WriteStream({ tmpdir: emptyOutputDir });
      await pump(writer, 16 * MiB, (at) => dataAt(at, 64 * KiB));
      return stalling(count, () => writer.setMaxListeners(0).createReadStream());
    },
  };
}
const countingChunks = (stream) => stream.pipe(new PassThrough({ objectMode: true }));
for (const [name, through] of Object.entries({
  'an object-mode PassThrough': countingChunks,
  'a plain and an object-mode PassThrough': (stream) =>
    countingChunks(stream.pipe(new PassThrough())),
})) {
  MEMORY_JOBS[`memory: 50 stalled streams behind ${name}`] = {
    unit: 'MiB',
    contenders: { ours: SLICERS.ours, 'fd-slicer': SLICERS['fd-slicer'] },
    prepare({ createFromFd }) {
      const slicer = createFromFd(fs.openSync(input('large'), 'r'));
      return stalling(50, () => slicer.createReadStream(), through);
    },
  };
}
Object.assign(MEMORY_JOBS, {
  'memory: 100 capacitor uploads that outrun the disk': {
    unit: 'MiB',
    contenders: CAPACITORS,
    prepare: (module) => uploads(module, 'arrayBuffers', 100, 8 * MiB, 64 * KiB),
  },
  'memory: heap for one capacitor upload in 1-byte chunks': {
    unit: 'MiB',
    contenders: CAPACITORS,
    prepare: (module) => uploads(module, 'heapUsed', 1, 200_000, 1),
  },
});
