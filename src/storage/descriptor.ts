// The system calls on one open file, made through its fd or its `FileHandle`, and the opening of a
// file.
import type { BigIntStats, Mode, OpenMode, PathLike, Stats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { ignore, toPromise } from '../support/async.js';
import { isBuiltinIo } from '../support/builtin.js';
import {
  cannotSeek,
  isDirectory,
  outOfRange,
  usedAfterClose,
  wrongType,
} from '../support/errors.js';
import { fs, isWindows, NativePromise } from '../support/host.js';
import { writeJoined } from './join.js';

export interface Descriptor {
  read(target: Buffer, length: number, position: number | null): Promise<number>;
  /** Whether `readv` exists, and using it would bypass no wrapper or mock of `read`. */
  hasReadv(): boolean;
  readv(targets: Buffer[], position: number): Promise<number>;
  /** The count may be short. */
  write(chunks: Buffer[], position: number | null): Promise<number>;
  stat(): Promise<Stats>;
  /** Gives times in nanoseconds. */
  statBigInt(): Promise<BigIntStats>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

export function toFd(file: number | FileHandle): number {
  if (typeof file === 'number') {
    // Virtual file systems, such as Yarn's, hand out negative numbers.
    if (file === (file | 0) && file !== -1) return file;
    throw outOfRange('fd', 'a 32-bit integer other than -1', file);
  }
  // `fs.promises` does not export the class `FileHandle`, so this checks its members. A stream has
  // an `fd` and a `close` too, but no `stat`.
  if (typeof file?.fd !== 'number' || typeof file.stat !== 'function') {
    throw wrongType('fd', 'a number or a FileHandle', file);
  }
  if (file.fd === -1) throw usedAfterClose('open');
  return file.fd;
}

/** @param owner Its `fd` is read at each call, because a slicer's `fd` is a writable property. */
export const byNumber = (owner: { fd: number }): Descriptor => ({
  read: (target, length, position) =>
    new NativePromise((resolve, reject) => {
      fs.read(owner.fd, target, 0, length, position, (error, count = 0) =>
        error ? reject(error) : resolve(count),
      );
    }),
  hasReadv: () => isBuiltinIo(fs.read) && isBuiltinIo(fs.readv),
  readv: (targets, position) => toPromise((done) => fs.readv(owner.fd, targets, position, done)),
  write: (chunks, position) => writeJoined(owner.fd, chunks, position),
  stat: () => toPromise((done) => fs.fstat(owner.fd, done)),
  statBigInt: () => toPromise((done) => fs.fstat(owner.fd, { bigint: true }, done)),
  sync: () => toPromise((done) => fs.fsync(owner.fd, done)),
  close: () => toPromise((done) => fs.close(owner.fd, done)),
});

/**
 * All calls go through the handle and not its fd, because a handle's `close()` waits only for its
 * own calls.
 */
export function byHandle(handle: FileHandle): Descriptor {
  const use = (syscall: string): FileHandle => {
    if (handle.fd === -1) throw usedAfterClose(syscall);
    return handle;
  };
  return {
    read: async (target, length, position) =>
      (await use('read').read(target, 0, length, position)).bytesRead,
    hasReadv: () => isBuiltinIo(handle.read) && isBuiltinIo(handle.readv),
    readv: async (targets, position) => (await use('read').readv(targets, position)).bytesRead,
    write: async (chunks, position) =>
      (await use('write').writev(chunks, position ?? undefined)).bytesWritten,
    stat: async () => use('fstat').stat(),
    statBigInt: async () => use('fstat').stat({ bigint: true }),
    sync: async () => use('fsync').sync(),
    close: () => handle.close(),
  };
}

/**
 * The error for a pipe, a socket or a directory. It tests the mode, because `isFIFO()` is always
 * false on Windows.
 */
export function unseekableError(stats: Stats, syscall: string, path?: PathLike): Error | undefined {
  const type = stats.mode & 0o170000;
  if (type === 0o010000 || type === 0o140000) return cannotSeek(syscall, path);
  return stats.isDirectory() ? isDirectory(syscall, path) : undefined;
}

/**
 * Opens a file, and runs `prepare` on its fd. If `prepare` fails, or the file can't be sliced, no
 * fd is left open.
 */
export async function openFile<T>(
  path: PathLike,
  how: { flags: OpenMode; mode?: Mode | undefined; allowFolder?: boolean },
  prepare: (fd: number) => T | Promise<T>,
): Promise<T> {
  const { flags, mode = 0o666, allowFolder } = how;
  const check = (stats: Stats): void => {
    const error = unseekableError(stats, 'open', path);
    if (error && !(allowFolder && stats.isDirectory())) throw error;
  };
  const exclusive = typeof flags === 'number' ? flags & fs.constants.O_EXCL : /x/.test(flags);
  // Opening a pipe blocks until its other end is opened too, so the path is checked with `stat`
  // first. On Windows the open does not block, and only the open descriptor shows that it is a
  // pipe.
  const onWindows = isWindows();
  if (!onWindows && !exclusive) {
    // An error from `stat` is ignored. The open will either create the file or report the real
    // reason.
    await toPromise<Stats>((done) => fs.stat(path, done)).then(check, ignore);
  }
  const fd = await toPromise<number>((done) => fs.open(path, flags, mode, done));
  try {
    if (onWindows) check(await toPromise((done) => fs.fstat(fd, done)));
    return await NativePromise.resolve(fd).then(prepare);
  } catch (error) {
    await toPromise((done) => fs.close(fd, done)).catch(ignore);
    throw error;
  }
}
