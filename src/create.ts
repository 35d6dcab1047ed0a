import type fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { ignore } from './async.js';
import { BufferSlicer, type BufferSlicerOptions } from './buffer-slicer.js';
import { FdSlicer, type FdSlicerOptions, type OpenOptions } from './fd-slicer.js';
import { closeFd, openSliceable } from './io.js';

/**
 * A slicer over an open file. A `FileHandle` is kept alive, and closed through its own `close()`.
 * @example const slicer = createFromFd(fs.openSync('a.zip', 'r'), { autoClose: true });
 */
export function createFromFd(fd: number | FileHandle, options?: FdSlicerOptions): FdSlicer {
  return new FdSlicer(fd, options);
}

/** A slicer over memory, which is not copied. */
export function createFromBuffer<T extends Uint8Array>(
  buffer: T,
  options?: BufferSlicerOptions,
): BufferSlicer<T> {
  return new BufferSlicer(buffer, options);
}

/**
 * Opens a file as a slicer that stays open until `close()`.
 * @param flags As in `fs.open`. Default: `'r'`.
 * @example await using file = await open('video.mp4');
 */
export async function open(
  path: fs.PathLike,
  flags: fs.OpenMode = 'r',
  options?: OpenOptions,
): Promise<FdSlicer> {
  const fd = await openSliceable(path, flags);
  try {
    return new FdSlicer(fd, { ...options, autoClose: false });
  } catch (error) {
    await closeFd(fd).catch(ignore);
    throw error;
  }
}
