import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { KiB, MiB } from '../support/data.js';
import { assertFile, dataAt, emptyOutputDir } from './fixtures.js';
import { mapValues, pump, SLICERS } from './harness.js';

/** Each gives `(fd) => (options) => stream`. */
export const WRITE_STREAMS = {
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

/** Like `pump()`, these two write `chunkAt(position)` up to `total`. Each resumes in a microtask after 'drain'. */
function pipeGenerator(stream, total, chunkAt) {
  async function* generate() {
    for (let position = 0; position < total; ) {
      const chunk = chunkAt(position);
      position += chunk.length;
      yield chunk;
    }
  }
  return pipeline(generate(), stream);
}

async function awaitEachDrain(stream, total, chunkAt) {
  for (let position = 0; position < total; ) {
    const chunk = chunkAt(position);
    position += chunk.length;
    if (!stream.write(chunk)) await once(stream, 'drain');
  }
  await once(stream.end(), 'finish');
}

function writing(streams, each, chunkAt, { highWaterMark, produce = pump } = {}) {
  return (overFd) => {
    const path = join(emptyOutputDir(), 'file');
    const create = overFd(fs.openSync(path, 'w'));
    const one = (_, i) =>
      produce(create({ start: i * each, highWaterMark }), each, (at) => chunkAt(i * each + at));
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
    contenders: WRITE_STREAMS,
    prepare: writing(1, 256 * MiB, (at) => dataAt(at, 64 * KiB)),
  },
  '32 MiB in 1 KiB writes': {
    contenders: WRITE_STREAMS,
    prepare: writing(1, 32 * MiB, (at) => dataAt(at, KiB)),
  },
  '32 MiB in 1 KiB writes from an async generator': {
    contenders: WRITE_STREAMS,
    prepare: writing(1, 32 * MiB, (at) => dataAt(at, KiB), { produce: pipeGenerator }),
  },
  "32 MiB in 1 KiB writes that await 'drain'": {
    contenders: WRITE_STREAMS,
    prepare: writing(1, 32 * MiB, (at) => dataAt(at, KiB), { produce: awaitEachDrain }),
  },
  '256 MiB in 64 KiB writes, highWaterMark 1 MiB': {
    contenders: WRITE_STREAMS,
    prepare: writing(1, 256 * MiB, (at) => dataAt(at, 64 * KiB), { highWaterMark: MiB }),
  },
  '32 MiB in 1 KiB writes, highWaterMark 1 MiB': {
    contenders: WRITE_STREAMS,
    prepare: writing(1, 32 * MiB, (at) => dataAt(at, KiB), { highWaterMark: MiB }),
  },
  '500 write streams of 1.5 MiB, slow disk': {
    contenders: { ours: WRITE_STREAMS.ours, 'fd-slicer': WRITE_STREAMS['fd-slicer'] },
    prepare(overFd) {
      slowDownDisk();
      // Fresh chunks, as from a socket, so that what waits takes memory.
      return writing(500, 1.5 * MiB, (at) => Buffer.from(dataAt(at, 64 * KiB)))(overFd);
    },
  },
};
