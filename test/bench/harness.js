import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { assertData } from './fixtures.js';

export const require = createRequire(import.meta.url);

/** The build that "ours" stands for in this process. */
export const OURS = process.env.BENCH_PACKAGE;

export const SLICERS = {
  ours: () => require(OURS),
  'fd-slicer': () => require('fd-slicer-original'),
  'better-fd-slicer': () => require('better-fd-slicer'),
};

export const CAPACITORS = {
  ours: () => import(`${OURS}/capacitor`),
  'fs-capacitor': () => import('fs-capacitor-original'),
};

export const median = (numbers) => [...numbers].sort((a, b) => a - b)[numbers.length >> 1];

export const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));

/**
 * For a job that reads. The timed pass checks the count of bytes; a second, untimed pass compares
 * every byte, which would otherwise cost as much as the reading.
 */
export function reading(total, read) {
  const pass = async (check) => {
    let received = 0;
    await read((chunk, position) => {
      received += chunk.length;
      check?.(chunk, position);
    });
    assert.equal(received, total);
  };
  return { run: () => pass(), verify: () => pass(assertData) };
}

export function drain(stream, start, consume) {
  let position = start;
  return new Promise((resolve, reject) => {
    stream.on('error', reject).on('end', resolve);
    stream.on('data', (chunk) => {
      consume(chunk, position);
      position += chunk.length;
    });
  });
}

/** Writes `chunkAt(position)` up to `total`, with backpressure, until 'finish'. */
export function pump(stream, total, chunkAt) {
  let position = 0;
  const more = () => {
    while (position < total) {
      const chunk = chunkAt(position);
      position += chunk.length;
      if (!stream.write(chunk)) return stream.once('drain', more);
    }
    stream.end();
  };
  return new Promise((resolve, reject) => {
    stream.on('error', reject).on('finish', resolve);
    more();
  });
}

/** Calls `step(index, done)` `count` times, with `width` of them outstanding. */
export function repeat(count, width, step) {
  let [started, finished] = [0, 0];
  return new Promise((resolve, reject) => {
    const done = (error) => {
      if (error) reject(error);
      else if (++finished === count) resolve();
      else if (started < count) step(started++, done);
    };
    while (started < Math.min(width, count)) step(started++, done);
  });
}
