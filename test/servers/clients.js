// What parity.js does with a URL. Each function asserts its own outcome, so it can run in any process.
import assert from 'node:assert/strict';
import { openUrl } from 'fd-slicer-next/http';
import { noise, sameBytes } from '../support/data.js';
import { collect } from '../support/events.js';

/** The object at each URL is `noise(size)`. */
export async function byFetch(url, size) {
  const response = await fetch(url);
  assert.equal(response.status, 200);
  sameBytes(Buffer.from(await response.arrayBuffer()), noise(size));
}

async function withSlicer(url, size, read) {
  const slicer = await openUrl(url);
  try {
    assert.equal(await slicer.size(), size);
    await read(slicer, noise(size));
  } finally {
    await slicer.close();
  }
}

export const asStream = (url, size) =>
  withSlicer(url, size, async (slicer, data) => {
    sameBytes(await collect(slicer.createReadStream()), data);
  });

export const asBytes = (url, size) =>
  withSlicer(url, size, async (slicer, data) => sameBytes(await slicer.bytes(), data));

export const scattered = (url, size) =>
  withSlicer(url, size, async (slicer, data) => {
    // The read at 0 is of one byte, which is the range that servers most often get wrong.
    const reads = [0.5, 0, 0.75, 0.25, 0.999].map(async (share) => {
      const start = Math.floor(share * size);
      const end = Math.min(size, start + (share === 0 ? 1 : 1000));
      sameBytes(await slicer.bytes({ start, end }), data.subarray(start, end), `at ${start}:`);
    });
    await Promise.all(reads);
  });

/** Has one of the functions above read each object, and names all those that it fails on. */
export async function readEach(client, objects) {
  const failures = [];
  for (const { url, size } of objects) {
    await client(url, size).catch(({ message }) => failures.push(`${size} bytes: ${message}`));
  }
  assert.ok(failures.length === 0, `${client.name} failed at\n${failures.join('\n')}`);
}

/** Opens `url`, waits for `replace()`, and expects the read that follows to notice. */
export async function afterReplacing(url, replace) {
  const slicer = await openUrl(url);
  try {
    await replace();
    await assert.rejects(slicer.bytes(), { code: 'ECHANGED' });
  } finally {
    await slicer.close();
  }
}
