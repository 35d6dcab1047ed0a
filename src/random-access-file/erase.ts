import { File } from '../storage/file.js';
import { orThrow, readFully, type Storage, writeAll } from '../storage/storage.js';
import { toPromise } from '../support/async.js';
import { codeOf, mayNotRead, partialRead } from '../support/errors.js';
import { fs, NodeBuffer } from '../support/host.js';
import type { LazyFile } from './lazy-file.js';

const UNREADABLE = 'without "extensions", del() needs permission to read';
const SCAN_SIZE = 256 * 1024;
/** No file system has a smaller block, so a sector is never part hole and part data. */
const SECTOR = 512;
const ZEROS = NodeBuffer.alloc(SECTOR);

/** Zeroes a range, or truncates the file if the range has no end. The file never grows. */
export async function erase(lazy: LazyFile, start: number, length: number): Promise<void> {
  const { file, descriptor, options } = lazy;
  const end = Math.min(start + length, (await descriptor.stat()).size);
  if (end <= start) return;
  if (length === Infinity) return toPromise((done) => fs.ftruncate(file.fd, start, done));
  // The caller's length is passed even if it goes past the end, so that the file's last block is
  // freed too.
  if (options.extensions) return void (await options.extensions.trim(file.fd, start, length));
  await zeroData(new File(descriptor, lazy.lifetime.pacer), start, end).catch((error) => {
    throw lazy.writeOnly && codeOf(error) === 'EBADF'
      ? mayNotRead(UNREADABLE, file.filename)
      : error;
  });
}

/**
 * Overwrites only the sectors that are not all zeros, since writing into a hole would allocate disk
 * space.
 */
async function zeroData(storage: Storage, start: number, end: number): Promise<void> {
  const memory = NodeBuffer.alloc(Math.min(SCAN_SIZE, end - start));
  for (let base = start; base < end; base += memory.length) {
    const block = memory.subarray(0, end - base);
    const count = await readFully(storage, block, base);
    if (count < block.length) throw partialRead(base + count, end);
    const runs: [start: number, end: number][] = [];
    for (let at = 0, next = 0; at < block.length; at = next) {
      next = Math.min(block.length, at + SECTOR - ((base + at) % SECTOR));
      if (ZEROS.compare(block, at, next, 0, next - at) === 0) continue;
      const last = runs[runs.length - 1];
      if (last?.[1] === at) last[1] = next;
      else runs.push([at, next]);
    }
    for (const [at, next] of runs) {
      orThrow(await writeAll(storage, [block.subarray(at, next).fill(0)], base + at));
    }
  }
}
