import { join } from 'node:path';
import { dice, KiB, MiB } from '../support/data.js';
import { event } from '../support/events.js';
import { assertFile, dataAt, emptyOutputDir, FILE_SIZE, input, SCALE } from './fixtures.js';
import { CAPACITORS, drain, OURS, pump, reading, repeat, require } from './harness.js';

const uploads =
  (count, size, readers) =>
  ({ WriteStream }) => {
    const folder = emptyOutputDir();
    return reading(count * size * readers, async (consume) => {
      for (let i = 0; i < count; i++) {
        const writer = new WriteStream({ tmpdir: () => folder });
        const reads = Array.from({ length: readers }, () =>
          drain(writer.createReadStream(), 0, consume),
        );
        await Promise.all([
          pump(writer, size, (at) => dataAt(at, Math.min(size, 64 * KiB))),
          ...reads,
        ]);
        const closed = event(writer, 'close');
        writer.release();
        await closed;
      }
    });
  };

const BURST = SCALE * 20_000;
const burst = ({ WriteStream }) => {
  const folder = emptyOutputDir();
  return reading(BURST * KiB, async (consume) => {
    const writer = new WriteStream({ tmpdir: () => folder });
    const read = drain(writer.createReadStream({ highWaterMark: 16 * KiB }), 0, consume);
    for (let i = 0; i < BURST; i++) writer.write(dataAt(i * KiB, KiB));
    writer.end().release();
    await read;
  });
};

const SEEKERS = {
  ours: () => require(`${OURS}/seek`),
  'fs-readstream-seek': () => require('fs-readstream-seek'),
};

const SEEKS = SCALE * 10_000;
const seeking = (Stream) =>
  reading(SEEKS * 64 * KiB, (consume) => {
    const [stream, roll] = [new Stream(input('large'), { highWaterMark: 64 * KiB }), dice(1)];
    let [position, left] = [0, SEEKS];
    return new Promise((resolve, reject) => {
      stream.on('error', reject).on('data', (chunk) => {
        consume(chunk, position);
        if (--left === 0) return resolve(stream.pause());
        position = roll(FILE_SIZE - MiB);
        stream.seek(position);
      });
    });
  });

const FILES = {
  ours: () => require(`${OURS}/random-access-file`),
  'random-access-file': () => require('random-access-file'),
};

const PIECES = SCALE * 30_000;
const PIECE = 4 * KiB;
/** A prime stride visits every piece once, and no two in a row that touch. */
const ORDERS = { adjacent: (i) => i * PIECE, scattered: (i) => ((i * 7919) % PIECES) * PIECE };

const PIECE_JOBS = {
  reads: (width, positionOf) => (File) => {
    const file = new File(input('large'), { writable: false });
    return reading(PIECES * PIECE, (consume) =>
      repeat(PIECES, width, (i, done) =>
        file.read(positionOf(i), PIECE, (error, bytes) => {
          if (!error) consume(bytes, positionOf(i));
          done(error);
        }),
      ),
    );
  },
  writes: (width, positionOf) => (File) => {
    const file = new File(join(emptyOutputDir(), 'file'));
    return {
      run: () =>
        repeat(PIECES, width, (i, done) =>
          file.write(positionOf(i), dataAt(positionOf(i), PIECE), done),
        ),
      verify: () => assertFile(file.filename, PIECES * PIECE),
    };
  },
};

const POOLED = SCALE * 10_000;
const pooled = (File) => {
  const options = { writable: false, pool: File.createPool(100) };
  return reading(POOLED * KiB, (consume) =>
    repeat(POOLED, POOLED, (i, done) => {
      const file = new File(input('large'), options);
      file.read(i * KiB, KiB, (error, bytes) => {
        if (!error) consume(bytes, i * KiB);
        file.close((closeError) => done(error ?? closeError));
      });
    }),
  );
};

export const ENTRY_POINT_JOBS = {
  'capacitor: 10,000 uploads of 4 KiB': {
    contenders: CAPACITORS,
    prepare: uploads(SCALE * 10_000, 4 * KiB, 1),
  },
  'capacitor: 256 MiB, two readers': {
    contenders: CAPACITORS,
    prepare: uploads(1, SCALE * 256 * MiB, 2),
  },
  'capacitor: 20,000 chunks of 1 KiB without waiting': { contenders: CAPACITORS, prepare: burst },
  'random access: 10,000 files waiting for a pool of 100': {
    // The original's pool does not bound the files that are being opened.
    contenders: { ours: FILES.ours },
    prepare: pooled,
  },
  'seek: 10,000 seeks': { contenders: SEEKERS, prepare: seeking },
  'seek: straight through 512 MiB': {
    contenders: SEEKERS,
    prepare: (Stream) =>
      reading(FILE_SIZE, (consume) => drain(new Stream(input('large')), 0, consume)),
  },
};
for (const [kind, job] of Object.entries(PIECE_JOBS)) {
  for (const [width, order] of [
    [1, 'scattered'],
    [64, 'adjacent'],
    [64, 'scattered'],
  ]) {
    ENTRY_POINT_JOBS[`random access: ${order} 4 KiB ${kind}, ${width} outstanding`] = {
      contenders: FILES,
      prepare: job(width, ORDERS[order]),
    };
  }
}
