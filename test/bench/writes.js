import fs from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { KiB, MiB } from '../support/data.js';
import { assertFile, dataAt, emptyOutputDir } from './fixtures.js';
import { mapValues, pump, SLICERS } from './harness.js';

/** Each gives `(fd) => (start) => stream`. */
const STREAMS = {
  ...mapValues(SLICERS, (load) => () => {
    const { createFromFd } = load();
    return (fd) => {
      const slicer = createFromFd(fd);
      return (start) => slicer.createWriteStream({ start });
    };
  }),
  'node:fs': () => (fd) => (start) => fs.createWriteStream(null, { fd, start, autoClose: false }),
};

/** Adds a Writable that makes no trip to the thread pool: the floor for large chunks. */
const WITH_FLOOR = {
  ...STREAMS,
  writeSync: () => (fd) => () =>
    new Writable({
      write(chunk, _encoding, done) {
        fs.writeSync(fd, chunk);
        done();
      },
    }),
};

function writing(streams, each, chunkAt) {
  return (overFd) => {
    const path = join(emptyOutputDir(), 'file');
    const create = overFd(fs.openSync(path, 'w'));
    const one = (_, i) => pump(create(i * each), each, (at) => chunkAt(i * each + at));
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
    contenders: WITH_FLOOR,
    prepare: writing(1, 256 * MiB, (at) => dataAt(at, 64 * KiB)),
  },
  '32 MiB in 1 KiB writes': {
    contenders: WITH_FLOOR,
    prepare: writing(1, 32 * MiB, (at) => dataAt(at, KiB)),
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
