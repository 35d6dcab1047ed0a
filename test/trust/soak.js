// 10,000 streams on one fd and 1,000,000 queued calls. Run with --expose-gc, under a heap cap.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { open } from 'fd-slicer-next';
import { cleanUp } from '../support/cleanup.js';
import { MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { lifeOf } from '../support/events.js';
import { collectGarbage } from '../support/memory.js';

const data = noise(4 * MiB);
const path = tempFile(data);
process.on('warning', assert.fail);

async function usage() {
  await collectGarbage();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return { fds: fs.readdirSync('/proc/self/fd').length, memory: (heapUsed + arrayBuffers) / MiB };
}

async function stream(slicer, index) {
  const controller = new AbortController();
  const range = { start: index * 300, end: index * 300 + 150_000, signal: controller.signal };
  const aborted = index % 3 === 0;
  const writes = index % 10 === 0;
  const made = writes ? slicer.createWriteStream(range) : slicer.createReadStream(range);
  let at = range.start;
  if (writes) {
    // The same bytes as are there, so that readers can be checked throughout.
    made.write(data.subarray(at, at + 1000));
    made.end(data.subarray(at + 1000, range.end));
  } else {
    made.on('data', (chunk) => {
      sameBytes(chunk, data.subarray(at, at + chunk.length));
      at += chunk.length;
    });
  }
  if (aborted) made.once(writes ? 'progress' : 'data', () => controller.abort());
  assert.deepEqual(await lifeOf(made), [
    aborted ? 'ABORT_ERR' : writes ? 'finish' : 'end',
    'close',
  ]);
  if (!aborted && !writes) assert.equal(at, range.end);
}

function calls(slicer, count) {
  // Each callback runs before the call 1,000 places behind it starts.
  const targets = Array.from({ length: 1000 }, () => Buffer.alloc(1));
  let answered = 0;
  return new Promise((resolve) => {
    const check = (error, _count, byte) => {
      assert.ifError(error);
      assert.equal(byte[0], data[answered]);
      if (++answered === count) resolve();
    };
    for (let i = 0; i < count; i++) slicer.read(targets[i % 1000], 0, 1, i, check);
  });
}

const before = await usage();
const slicer = await open(path, 'r+');
await Promise.all(Array.from({ length: 10_000 }, (_, index) => stream(slicer, index)));
await calls(slicer, 1_000_000);
assert.equal(slicer.refCount, 0);
// While the slicer is alive and open, so that nothing it retains can hide.
const { memory } = await usage();
await slicer.close();
const { fds } = await usage();
await cleanUp();

console.log(
  `fds ${before.fds} -> ${fds}, memory ${before.memory.toFixed(1)} -> ${memory.toFixed(1)} MiB`,
);
assert.equal(fds, before.fds);
assert.ok(memory < before.memory + 2);
