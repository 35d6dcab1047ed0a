import assert from 'node:assert/strict';
import { createCipheriv, createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { defer } from './cleanup.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** Seeded bytes with no period, so a chunk from the wrong place never passes. */
export function noise(length, seed = 0) {
  const key = createHash('sha256').update(String(seed)).digest();
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

export const sha256 = (data) => createHash('sha256').update(data).digest('hex');

/** A seeded `(n) => integer from 0 to n - 1`. */
export function dice(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  return (n) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * n);
  };
}

export function sameBytes(actual, expected, note = '') {
  assert.equal(
    actual.length,
    expected.length,
    `${note} ${actual.length} bytes, not ${expected.length}`,
  );
  assert.ok(Buffer.compare(actual, expected) === 0, `${note} the bytes differ`);
}

export function tempDir(parent = os.tmpdir()) {
  fs.mkdirSync(parent, { recursive: true });
  const path = fs.realpathSync(fs.mkdtempSync(join(parent, 'slicer-')));
  // Windows keeps a folder until its last file has closed.
  defer(() => fs.promises.rm(path, { recursive: true, force: true, maxRetries: 5 }));
  return path;
}

export function tempFile(content = '') {
  const path = join(tempDir(), 'data');
  fs.writeFileSync(path, content);
  return path;
}
