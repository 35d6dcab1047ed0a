// What the tables of cases for every reader share.
import fs from 'node:fs';
import { MiB, noise, sameBytes } from '../support/data.js';
import { turn } from '../support/events.js';
import { replace } from '../support/fs-double.js';
import { KINDS, sampleFor } from '../support/kinds.js';
import { READERS } from '../support/readers.js';

export const NOISE = noise(8 * MiB);

/** A mock of `fs.read` that does no asynchronous I/O, and so leaves it to the slicer to yield. */
export function atOnce(_real, fd, buffer, offset, length, position, callback) {
  callback(null, fs.readSync(fd, buffer, offset, Math.min(length, MiB), position));
}

/** Puts `mock(proceed, callback)` in the place of the read with this number, and counts them all. */
export function atRead(number, mock) {
  const reads = { count: 0 };
  reads.restore = replace('read', (real, ...args) =>
    reads.count++ === number ? mock(() => real(...args), args.at(-1)) : real(...args),
  );
  return reads;
}

export async function isPending(promise) {
  const marker = {};
  const later = turn().then(turn);
  return (await Promise.race([promise, later.then(() => marker)])) === marker;
}

export const isPrefix = (bytes, data) => sameBytes(bytes, data.subarray(0, bytes.length));

/** Declares `cases(reader, kind)` for the pairs that pass `applies`, or in a short run for a sample of them. */
export function forEachPair(cases, applies = () => true) {
  for (const kind of KINDS) {
    for (const reader of new Set([READERS[0], ...sampleFor(kind, READERS)])) {
      if (applies(reader, kind))
        describe(`${reader.name} on ${kind.name}`, () => cases(reader, kind));
    }
  }
}
