// Creates, opens and removes the file of a `RandomAccessFile`.
import type { PathLike } from 'node:fs';
import { openFile } from '../storage/descriptor.js';
import { ignore, toPromise } from '../support/async.js';
import { toBuffer } from '../support/buffers.js';
import { codeOf, locked, unsupported } from '../support/errors.js';
import { fs, NativePromise, NodeBuffer, parseUrl, paths } from '../support/host.js';
import type { RandomAccessFileOptions } from './options.js';

const LOCK_NEEDS_EXTENSIONS =
  '"lock" needs the option "extensions"; "Under hypercore and corestore" in docs/random-access-file.md has a recipe';

const PERMISSION_ERRORS = /^(EACCES|EPERM|ERR_ACCESS_DENIED)$/;

/** Resolves `name` as if `directory` were the root, so `..` stops there. A drive letter is dropped. */
export function confine(directory: string, name: string): string {
  return paths.join(directory, paths.resolve('/', name).replace(/^[a-z]:/i, ''));
}

/**
 * Without the option `directory`, a path may be a URL or a Buffer too. A Buffer is decoded as Latin-1,
 * which preserves every byte.
 */
function folderOf(path: PathLike): PathLike {
  if (typeof path === 'string') return paths.dirname(path);
  if (!ArrayBuffer.isView(path)) return parseUrl('.', path) ?? path;
  return NodeBuffer.from(paths.dirname(toBuffer('name', path).toString('latin1')), 'latin1');
}

export function accessMode({ readable = true, writable = true }: RandomAccessFileOptions): number {
  if (!readable) return fs.constants.O_WRONLY;
  return writable ? fs.constants.O_RDWR : fs.constants.O_RDONLY;
}

/**
 * Opens, locks and sizes the file, in that order, so a file that someone else has locked is never
 * truncated.
 */
export async function prepareFile(
  { filename: path, mode }: { filename: string; mode: number },
  { lock, sparse, extensions }: RandomAccessFileOptions,
  create: boolean,
  size: number | undefined,
): Promise<number> {
  // Only `true` asks for a lock: hypercore 9 passes a function of its own.
  if (lock === true && !extensions) throw unsupported(LOCK_NEEDS_EXTENSIONS, 'open', path);
  const readOnly = mode === fs.constants.O_RDONLY;
  const creates = create && !readOnly;
  if (creates)
    await toPromise<unknown>((done) => fs.mkdir(folderOf(path), { recursive: true }, done));
  const prepare = async (fd: number): Promise<number> => {
    if (lock === true && !extensions?.tryLock(fd, { shared: readOnly })) throw locked(path);
    if (sparse && !readOnly) await extensions?.sparse(fd);
    if (size !== undefined) await toPromise((done) => fs.ftruncate(fd, size, done));
    return fd;
  };
  const open = (access: number): Promise<number> =>
    openFile(
      path,
      { flags: access | (creates ? fs.constants.O_CREAT : 0), allowFolder: true },
      prepare,
    );
  if (extensions || mode !== fs.constants.O_WRONLY) return open(mode);
  // A write-only file is opened for reading too if that is permitted. `del()` has to read, and a second
  // fd for it would exceed the pool's limit.
  return open(fs.constants.O_RDWR).catch((error) =>
    PERMISSION_ERRORS.test(codeOf(error) ?? '') ? open(mode) : NativePromise.reject(error),
  );
}

/** Removes the file, and then the folders that this leaves empty below `top`. */
export async function remove(path: string, top: string | undefined): Promise<void> {
  await toPromise((done) => fs.unlink(path, done)).catch(
    (error) => codeOf(error) === 'ENOENT' || NativePromise.reject(error),
  );
  if (!top) return;
  const topPrefix = paths.join(paths.resolve(top), paths.sep);
  const removeUpwards = async (folder: string): Promise<void> => {
    if (folder.length <= topPrefix.length || !folder.startsWith(topPrefix)) return;
    await toPromise((done) => fs.rmdir(folder, done));
    await removeUpwards(paths.dirname(folder));
  };
  // The file has been removed, so a folder that can't be removed is not an error.
  await removeUpwards(paths.dirname(paths.resolve(path))).catch(ignore);
}
