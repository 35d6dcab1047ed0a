import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { cleanUp } from '../support/cleanup.js';
import { KiB, MiB, noise, tempDir } from '../support/data.js';

// The data repeats a block whose length is prime, so no chunk size lines up with it.
const PERIOD = 1_048_573;
const block = noise(PERIOD);
const twice = Buffer.concat([block, block]);

/** The bytes that belong at `position`, for a `length` of up to one period. */
export const dataAt = (position, length) =>
  twice.subarray(position % PERIOD, (position % PERIOD) + length);

/** The bytes that belong at `position`, for any `length`, in memory of their own. */
export const copyOfData = (position, length) => Buffer.alloc(length, dataAt(position, PERIOD));

/** The bytes of an entry, in a zip whose entries all have `size` bytes. */
export const entryData = (index, size) => copyOfData(index * size, size);

/** Multiplies the large file, and the jobs of the capacitor, seek and random access. */
export const SCALE = Number(process.env.BENCH_SCALE ?? 1);
export const FILE_SIZE = SCALE * 512 * MiB;
export const ENTRIES = 10_000;
export const input = (name) => join(process.env.BENCH_INPUT, name);

export function emptyOutputDir() {
  const path = join(process.env.BENCH_OUTPUT, 'out');
  fs.rmSync(path, { recursive: true, force: true });
  fs.mkdirSync(path);
  return path;
}

export function assertData(bytes, position) {
  for (let at = 0; at < bytes.length; at += PERIOD) {
    const part = bytes.subarray(at, at + PERIOD);
    assert.ok(part.equals(dataAt(position + at, part.length)), `wrong bytes near ${position + at}`);
  }
}

export function assertFile(path, size) {
  const bytes = fs.readFileSync(path);
  assert.equal(bytes.length, size);
  assertData(bytes, 0);
}

/** Inputs go on disk, where the page cache can be warm or cold. Outputs go on tmpfs. */
export async function createFixtures() {
  const { makeZip } = await import('../support/zip.js');
  const env = { BENCH_INPUT: tempDir(), BENCH_OUTPUT: tempDir('/dev/shm') };
  const fd = fs.openSync(join(env.BENCH_INPUT, 'large'), 'w');
  for (let at = 0; at < FILE_SIZE; at += PERIOD)
    fs.writeSync(fd, block, 0, Math.min(PERIOD, FILE_SIZE - at));
  fs.fsyncSync(fd);
  fs.closeSync(fd);
  const zip = async (name, count, size, compress) => {
    const entries = Array.from({ length: count }, (_, i) => ({
      name: `${i}`,
      data: entryData(i, size),
      compress,
    }));
    fs.writeFileSync(join(env.BENCH_INPUT, name), await makeZip(entries));
  };
  await zip('stored.zip', ENTRIES, 2048, false);
  await zip('small.zip', ENTRIES, 2048, true);
  await zip('large.zip', 100, 1_000_000, true);
  await zip('medium.zip', 100, 200 * KiB, false);
  await zip('four.zip', 4, 16 * MiB, false);
  await zip('single.zip', 1, 64 * MiB, false);
  return { env, remove: cleanUp };
}
