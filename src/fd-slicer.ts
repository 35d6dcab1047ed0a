import type { FileHandle } from 'node:fs/promises';
import { asFile } from './compat/arguments.js';
import { callable } from './compat/callable.js';
import { QueuedSlicer, setUpQueue } from './queued-slicer.js';
import { kCoerceArguments, kShown } from './slicer.js';
import { watch } from './storage/changes.js';
import { byHandle, byNumber, toFd } from './storage/descriptor.js';
import { File } from './storage/file.js';
import { CachedFile, cachesByDefault } from './storage/read-ahead.js';
import { kSource } from './storage/source.js';

/** The options of any slicer over a file. */
export interface FileOptions {
  /**
   * Serve small reads from a cache of at most 1 MiB. For files that others don't change while they
   * are open, such as archives. Default: whether the environment has `FD_SLICER_READ_AHEAD=1`.
   */
  readAhead?: boolean | undefined;
  /**
   * Fail any reader of a range with `ECHANGED`, before its last bytes, if the file's size or
   * modification time is not what it was at the start. Default: `false`.
   */
  detectChanges?: boolean | undefined;
}

/** The options of `createFromFd()`. */
export interface FdSlicerOptions extends FileOptions {
  /** Close the fd when the reference count returns to 0. Default: `false`. */
  autoClose?: boolean | undefined;
}

/**
 * Shares one file descriptor among any number of streams and calls. Their operations go through a
 * queue, one at a time, and each stream holds a reference. The descriptor closes at `close()`, or with
 * `autoClose` when the count returns to 0: once, and after all that is queued.
 */
export class FdSlicer extends QueuedSlicer {
  /** The descriptor's number. */
  declare fd: number;

  constructor(file: number | FileHandle, options?: FdSlicerOptions) {
    super();
    setUp(this, file, options);
  }

  /** @internal */
  override [kShown](): object {
    return { fd: this.fd, autoClose: this.autoClose };
  }
}

function setUp(slicer: FdSlicer, file: number | FileHandle, options?: FdSlicerOptions): void {
  slicer.fd = toFd(file);
  slicer[kCoerceArguments] = asFile;
  const descriptor = typeof file === 'number' ? byNumber(slicer) : byHandle(file);
  // The count and the queue, whose last task is `descriptor.close`.
  const lifetime = setUpQueue(slicer, options, descriptor);
  const storage = new ((options?.readAhead ?? cachesByDefault()) ? CachedFile : File)(descriptor);
  const verify = options?.detectChanges ? watch(slicer.fd, descriptor) : undefined;
  slicer[kSource] = { storage, lifetime, verify };
}

export const CallableFdSlicer: typeof FdSlicer = callable(FdSlicer, setUp);

/**
 * A slicer over an open file. A `FileHandle` is kept alive, and closed through its own `close()`.
 * @example const slicer = createFromFd(fs.openSync('a.zip', 'r'), { autoClose: true });
 */
export function createFromFd(fd: number | FileHandle, options?: FdSlicerOptions): FdSlicer {
  return new FdSlicer(fd, options);
}
