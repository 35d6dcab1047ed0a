// Small operations, once all is compiled. A contender and this package take turns in one process, in
// short bursts, so that whatever slows the machine down slows both. Ours against itself shows the noise.
// The figure is the median ratio of the timed pairs of bursts.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { KiB } from '../support/data.js';
import { assertData, assertFile, dataAt, emptyOutputDir, input } from './fixtures.js';
import { drain, median, pump, repeat, require, SLICERS } from './harness.js';

const [BURST, WARM_UP, TIMED] = [100, 100, 300];

/** @param setUp Takes a package, and gives `{ burst, verify }`. A burst is `BURST` operations. */
const inTurns = (setUp) => ({
  unit: '% of ours',
  contenders: { ours: SLICERS.ours, 'fd-slicer': SLICERS['fd-slicer'] },
  prepare(contender) {
    const sides = [contender, require('fd-slicer-next')].map((each) => setUp(each));
    const times = [[], []];
    return {
      async run() {
        for (let round = -WARM_UP; round < TIMED; round++) {
          for (const side of round % 2 ? [0, 1] : [1, 0]) {
            const began = performance.now();
            await sides[side].burst();
            if (round >= 0) times[side].push(performance.now() - began);
          }
        }
      },
      figure: () => 100 * median(times[0].map((time, round) => time / times[1][round])),
      counts: () => `${((1000 * median(times[0])) / BURST).toFixed(1)} µs each`,
      verify: () => Promise.all(sides.map((side) => side.verify())),
    };
  },
});

/** @param read Reads `length` bytes at a position, and hands them to `consume`. */
const reads = (length, read) =>
  inTurns(({ createFromFd }) => {
    const slicer = createFromFd(fs.openSync(input('large'), 'r'));
    const burst = async (check) => {
      let received = 0;
      const consume = (bytes, position) => {
        received += bytes.length;
        check?.(bytes, position);
      };
      await repeat(BURST, 1, (i, done) => read(slicer, i * length, length, consume, done));
      assert.equal(received, BURST * length);
    };
    return { burst, verify: () => burst(assertData) };
  });

let [folder, files] = [undefined, 0];

/** @param write Writes the first `total` bytes of the data. */
const writes = (write) =>
  inTurns(({ createFromFd }) => {
    folder ??= emptyOutputDir();
    const path = join(folder, String(files++));
    const slicer = createFromFd(fs.openSync(path, 'w'));
    const total = BURST * 64 * KiB;
    return { burst: () => write(slicer, total), verify: () => assertFile(path, total) };
  });

export const WARMED_JOBS = {
  'warmed: a 64 KiB chunk of a write stream': writes((slicer, total) =>
    pump(slicer.createWriteStream(), total, (at) => dataAt(at, 64 * KiB)),
  ),
  'warmed: a 64 KiB write()': writes((slicer) =>
    repeat(BURST, 1, (i, done) =>
      slicer.write(dataAt(i * 64 * KiB, 64 * KiB), 0, 64 * KiB, i * 64 * KiB, done),
    ),
  ),
  'warmed: a 46-byte read()': reads(46, (slicer, position, length, consume, done) =>
    slicer.read(Buffer.allocUnsafe(length), 0, length, position, (error, count, buffer) => {
      consume(buffer.subarray(0, count), position);
      done(error);
    }),
  ),
  'warmed: a 2 KiB stream': reads(2 * KiB, (slicer, start, length, consume, done) =>
    drain(slicer.createReadStream({ start, end: start + length }), start, consume).then(done, done),
  ),
};
