import fs from 'node:fs';
import { join } from 'node:path';
import { KiB, MiB } from '../support/data.js';
import { assertFile, dataAt, emptyOutputDir } from './fixtures.js';
import { mapValues, pump, SLICERS } from './harness.js';

/** Each gives `(fd) => (options) => stream`. */
const STREAMS = {
  ...mapValues(SLICERS, (load) => () => {
    const { createFromFd } = load();
    return (fd) => {
      const slicer = createFromFd(fd);
      return (options) => slicer.createWriteStream(options);
    };
  }),
  'node:fs': () => (fd) => (options) =>
    fs.createWriteStream(null, { fd, autoClose: false, ...options }),
};

function writing(streams, each, chunkAt, highWaterMark) {
  return (overFd) => {
    const path = join(emptyOutputDir(), 'file');
    const create = overFd(fs.openSync(path, 'w'));
    const one = (_, i) =>
      pump(create({ start: i * each, highWaterMark }), each, (at) => chunkAt(i * each + at));
    return {
      run: () => Promise.all(Array.from({ length: streams }, one)),
      verify: () => assertFile(path, streams * each),
    };
  };
}

/** One device that takes 1 ms for each call. */
function slowDownDisk() {
  let device = Promise.resolve();
  for (const name of ['write', 'writev']) {
    const real = fs[name];
    fs[name] = (...args) => {
      device = device.then(() => new Promise((free) => setTimeout(() => free(real(...args)), 1)));
    };
  }
}

export const WRITE_JOBS = {
  '256 MiB in 64 KiB writes': {
    contenders: STREAMS,
    prepare: writing(1, 256 * MiB, (at) => dataAt(at, 64 * KiB)),
  },
  '32 MiB in 1 KiB writes': {
    contenders: STREAMS,
    prepare: writing(1, 32 * MiB, (at) => dataAt(at, KiB)),
  },
  '256 MiB in 64 KiB writes, highWaterMark 1 MiB': {
    contenders: STREAMS,
    prepare: writing(1, 256 * MiB, (at) => dataAt(at, 64 * KiB), MiB),
  },
  '32 MiB in 1 KiB writes, highWaterMark 1 MiB': {
    contenders: STREAMS,
    prepare: writing(1, 32 * MiB, (at) => dataAt(at, KiB), MiB),
  },
  '500 write streams of 1.5 MiB, slow disk': {
    contenders: { ours: STREAMS.ours, 'fd-slicer': STREAMS['fd-slicer'] },
    prepare(overFd) {
      slowDownDisk();
      // Fresh chunks, as from a socket, so that what waits takes memory.
      return writing(500, 1.5 * MiB, (at) => Buffer.from(dataAt(at, 64 * KiB)))(overFd);
    },
  },
};
