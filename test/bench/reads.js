import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { dice, KiB, MiB } from '../support/data.js';
import { FILE_SIZE, input } from './fixtures.js';
import { drain, mapValues, OURS, reading, repeat, SLICERS } from './harness.js';

const LOADER = fileURLToPath(new URL('load.cjs', import.meta.url));
const openLarge = () => fs.openSync(input('large'), 'r');

/** Each gives `(start, end) => stream`. */
const streamsWith = (options) => ({
  ...mapValues(SLICERS, (load) => () => {
    const slicer = load().createFromFd(openLarge());
    return (start, end) => slicer.createReadStream({ ...options, start, end });
  }),
  'node:fs': () => (start, end) =>
    fs.createReadStream(input('large'), { ...options, start, end: end - 1 }),
});

const STREAMS = streamsWith({});

/** Two jobs that compare like with like: all contenders at their defaults, and all with the same tuning. */
export const inBothSettings = (name, prepare) => ({
  [name]: { contenders: STREAMS, prepare },
  [`${name}, highWaterMark 1 MiB`]: { contenders: streamsWith({ highWaterMark: MiB }), prepare },
});

function slices(count, total = FILE_SIZE) {
  const size = Math.floor(total / count);
  const one = (create, i, consume) => drain(create(i * size, (i + 1) * size), i * size, consume);
  return (create) =>
    reading(size * count, (consume) =>
      Promise.all(Array.from({ length: count }, (_, i) => one(create, i, consume))),
    );
}

function readSyncLoop(size) {
  return () => (consume) => {
    const [fd, buffer] = [openLarge(), Buffer.allocUnsafeSlow(size)];
    for (let at = 0; at < FILE_SIZE; at += size) {
      consume(buffer.subarray(0, fs.readSync(fd, buffer, 0, size, at)), at);
    }
  };
}

function smallReads(slicer, count, width, positionOf, length) {
  return reading(count * length, (consume) =>
    repeat(count, width, (i, done) => {
      const position = positionOf(i);
      slicer.read(Buffer.allocUnsafe(length), 0, length, position, (error, read, buffer) => {
        consume(buffer.subarray(0, read), position);
        done(error);
      });
    }),
  );
}

function inMemory(size, read) {
  return ({ createFromBuffer }) => {
    const buffer = Buffer.allocUnsafeSlow(size);
    fs.readSync(openLarge(), buffer, 0, size, 0);
    return read((options) => createFromBuffer(buffer, options));
  };
}

/** Ours at two sizes. */
const tenfold = (small, prepare) => ({
  contenders: { [`ours, ${small}`]: () => small, [`ours, ${small * 10}`]: () => small * 10 },
  prepare,
});

export const READ_JOBS = {
  ...inBothSettings('one stream, 512 MiB', slices(1)),
  ...inBothSettings('8 ranges at once, 512 MiB', slices(8)),
  'chunks(), 512 MiB': {
    contenders: {
      ours() {
        const slicer = SLICERS.ours().createFromFd(openLarge());
        return async (consume) => {
          let position = 0;
          for await (const chunk of slicer.chunks()) {
            consume(chunk, position);
            position += chunk.length;
          }
        };
      },
      'readSync, 1 MiB': readSyncLoop(MiB),
      'readSync, 64 KiB': readSyncLoop(64 * KiB),
    },
    prepare: (read) => reading(FILE_SIZE, read),
  },
  'buffer: one range of 256 MiB': {
    contenders: SLICERS,
    prepare: inMemory(256 * MiB, (make) =>
      reading(256 * MiB, (consume) => drain(make().createReadStream(), 0, consume)),
    ),
  },
  'buffer: 256 MiB in 64 KiB chunks': {
    contenders: SLICERS,
    prepare: inMemory(256 * MiB, (make) =>
      reading(256 * MiB, (consume) =>
        drain(make({ maxChunkSize: 64 * KiB }).createReadStream(), 0, consume),
      ),
    ),
  },
  'buffer: 100,000 small streams': {
    contenders: SLICERS,
    prepare: inMemory(10_000_000, (make) =>
      reading(10_000_000, async (consume) => {
        const slicer = make();
        for (let start = 0; start < 10_000_000; start += 100) {
          await drain(slicer.createReadStream({ start, end: start + 100 }), start, consume);
        }
      }),
    ),
  },
  'random 4 KiB reads, 30,000': {
    contenders: {
      ours: () => SLICERS.ours().createFromFd(openLarge()),
      'ours, readAhead': () => SLICERS.ours().createFromFd(openLarge(), { readAhead: true }),
      'fd-slicer': () => SLICERS['fd-slicer']().createFromFd(openLarge()),
    },
    prepare(slicer) {
      const roll = dice(1);
      return smallReads(slicer, 30_000, 1, () => roll(FILE_SIZE - 4 * KiB), 4 * KiB);
    },
  },
  'loading the main entry': {
    contenders: { ours: () => OURS, 'fd-slicer': () => 'fd-slicer-original' },
    // In a process of its own, which has loaded nothing else.
    prepare: (name) => ({
      run() {},
      figure: () => Number(execFileSync(process.execPath, [LOADER, name])),
    }),
  },
  'tenfold: MiB in one stream': tenfold(51, (size) => slices(1, size * MiB)(STREAMS.ours())),
  'tenfold: streams at once': tenfold(3000, (count) => slices(count, count * KiB)(STREAMS.ours())),
  'tenfold: queued calls': tenfold(10_000, (count) =>
    smallReads(SLICERS.ours().createFromFd(openLarge()), count, count, (i) => i * 16, 16),
  ),
  'one stream, 512 MiB, cold cache': {
    contenders: STREAMS,
    prepare(create) {
      // With no count, GNU dd asks the kernel to drop the whole file from its cache.
      execFileSync('dd', [`if=${input('large')}`, 'iflag=nocache', 'count=0', 'status=none']);
      return slices(1)(create);
    },
  },
};
