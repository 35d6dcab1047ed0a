// What a RandomAccessFile does on disk besides reading and writing.
import fs from 'node:fs';
import { dirname, join, posix, resolve, sep } from 'node:path';
import { ignore } from '../async.js';
import { hasCode, locked, unsupported } from '../errors.js';
import { call, closeFd, openFd, statFd, unlink, writeFully } from '../io.js';
import type { Extensions, RandomAccessFileOptions } from './options.js';

const ZEROS_AT_ONCE = 256 * 1024;

/** Takes `name` as if `directory` were the root, so `..` stops there. */
export function confine(directory: string, name: string): string {
  return join(directory, posix.resolve('/', name.replaceAll(sep, '/')));
}

export function accessMode({ readable, writable }: RandomAccessFileOptions): number {
  if (readable === false) return fs.constants.O_WRONLY;
  return writable === false ? fs.constants.O_RDONLY : fs.constants.O_RDWR;
}

/** Opens, locks and sizes the file, in that order, so a locked file is never cut. */
export async function openFile(
  path: string,
  options: RandomAccessFileOptions,
  create: boolean,
  size: number | undefined,
): Promise<number> {
  const { lock, sparse, extensions } = options;
  if (lock && !extensions) throw unsupported('"lock" needs the option "extensions"');
  const mode = accessMode(options);
  const readOnly = mode === fs.constants.O_RDONLY;
  const creates = create && !readOnly;
  if (creates) await call<unknown>((done) => fs.mkdir(dirname(path), { recursive: true }, done));
  const fd = await openFd(path, creates ? mode | fs.constants.O_CREAT : mode);
  try {
    if (lock && !extensions?.tryLock(fd, { shared: readOnly })) throw locked(path);
    if (sparse && !readOnly) await extensions?.sparse(fd);
    if (size !== undefined) await truncate(fd, size);
    return fd;
  } catch (error) {
    await closeFd(fd).catch(ignore);
    throw error;
  }
}

export function truncate(fd: number, size: number): Promise<void> {
  return call((done) => fs.ftruncate(fd, size, done));
}

/** Zeroes a range, or cuts the file if the range has no end. The file never grows. */
export async function erase(
  fd: number,
  start: number,
  length: number,
  extensions: Extensions | undefined,
): Promise<void> {
  const end = Math.min(start + length, (await statFd(fd)).size);
  if (end <= start) return;
  if (length === Infinity) return truncate(fd, start);
  // The length that was asked for, so that the file's last block is freed too.
  if (extensions) return void (await extensions.trim(fd, start, length));
  const zeros = Buffer.alloc(Math.min(ZEROS_AT_ONCE, end - start));
  for (let position = start; position < end; position += zeros.length) {
    const chunk = zeros.subarray(0, end - position);
    await writeFully(fd, { chunks: [chunk], length: chunk.length, position, written: 0 });
  }
}

/** Removes the file, and then the folders that this leaves empty below `top`. */
export async function remove(path: string, top: string | undefined): Promise<void> {
  await unlink(path).catch((error) => hasCode(error, 'ENOENT') || Promise.reject(error));
  if (top === undefined) return;
  const inside = join(resolve(top), sep);
  let folder = dirname(resolve(path));
  for (; folder.length > inside.length && folder.startsWith(inside); folder = dirname(folder)) {
    try {
      await call((done) => fs.rmdir(folder, done));
    } catch (error) {
      if (hasCode(error, 'ENOTEMPTY') || hasCode(error, 'EEXIST')) return;
      if (!hasCode(error, 'ENOENT')) throw error;
    }
  }
}
