import { wrongType } from '../support/errors.js';
import type { Pool } from './pool.js';

/** The functions of `fs-native-extensions` that this package calls. */
export interface Extensions {
  tryLock(fd: number, options: { shared: boolean }): boolean;
  sparse(fd: number): Promise<unknown>;
  trim(fd: number, offset: number, length: number): Promise<unknown>;
}

/** The options of a `RandomAccessFile`. */
export interface RandomAccessFileOptions {
  /**
   * The folder that the name is resolved in, and can't escape from. Default: the name is a plain
   * path.
   */
  directory?: string | undefined;
  /** Empty the file when it is first opened. Default: `false`. */
  truncate?: boolean | undefined;
  /** Set the file to this length when it is first opened. Default: leave it. */
  size?: number | undefined;
  /** Open for reading. Default: `true`. */
  readable?: boolean | undefined;
  /** Open for writing. Default: `true`. */
  writable?: boolean | undefined;
  /** `unlink()` also removes the folders that it leaves empty inside `directory`. Default: `false`. */
  rmdir?: boolean | undefined;
  /** Lock the file while it is open, or fail with `ELOCKED`. Needs `extensions`. Default: `false`. */
  lock?: boolean | undefined;
  /** Mark the file as sparse. Has no effect without `extensions`. Default: `false`. */
  sparse?: boolean | undefined;
  /** Makes the buffer for a read. Default: `Buffer.allocUnsafe`. */
  alloc?: ((length: number) => Buffer) | undefined;
  /** A limit on open files, from `RandomAccessFile.createPool()`. Default: no limit. */
  pool?: Pool | undefined;
  /** Your own `fs-native-extensions` module, for locks and holes. */
  extensions?: Extensions | undefined;
}

/**
 * Copies the options, including inherited ones.
 * @internal
 */
export function toFileOptions(given: RandomAccessFileOptions | undefined): RandomAccessFileOptions {
  const { directory, truncate, size, readable, writable, rmdir } = given ?? {};
  const { lock, sparse, alloc, pool, extensions } = given ?? {};
  if (pool && typeof pool.enter !== 'function') throw wrongType('pool', 'from createPool()', pool);
  const plain = { directory, truncate, size, readable, writable, rmdir, lock, sparse, alloc };
  // Any falsy value means none, so that `pool: usePool && pool` works.
  return { ...plain, pool: pool || undefined, extensions: extensions || undefined };
}
