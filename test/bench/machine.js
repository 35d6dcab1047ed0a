// The two costs that most of the ratios depend on.
import fs from 'node:fs';
import { MiB } from '../support/data.js';
import { repeat } from './harness.js';

const TRIPS = 20_000;
const PAGE = 4096;

/** Microseconds for one `fs.read` of a byte that is in the page cache. */
export async function tripCost() {
  const [fd, byte] = [fs.openSync(process.execPath, 'r'), Buffer.alloc(1)];
  const began = performance.now();
  await repeat(TRIPS, 1, (_, done) => fs.read(fd, byte, 0, 1, 0, done));
  const ms = performance.now() - began;
  fs.closeSync(fd);
  return (1000 * ms) / TRIPS;
}

/** Microseconds for the first write to a page of new memory. */
export function pageCost() {
  const memory = Buffer.allocUnsafeSlow(256 * MiB);
  const began = performance.now();
  for (let at = 0; at < memory.length; at += PAGE) memory[at] = 1;
  return (1000 * (performance.now() - began)) / (memory.length / PAGE);
}
