import type { FileHandle } from 'node:fs/promises';
import { coerceForFd } from './compat/arguments.js';
import { callable } from './compat/callable.js';
import { QueuedSlicer, setUpQueue } from './queued-slicer.js';
import { kCoerceArguments, kInspectFields } from './slicer.js';
import { CachedFile, cachesByDefault } from './storage/cached-file.js';
import { watchForChanges } from './storage/changes.js';
import { byHandle, byNumber, toFd } from './storage/descriptor.js';
import { File } from './storage/file.js';
import { kSource } from './storage/source.js';

/** The options of any slicer over a file. */
export interface FileOptions {
  /**
   * Serve small reads from a cache of at most 1 MiB. For files that others don't change while they
   * are open, such as archives. Default: whether the environment has `FD_SLICER_READ_AHEAD=1`.
   */
  readAhead?: boolean | undefined;
  /**
   * Fail the reading of a range with `ECHANGED` if the file's size or modification time has changed
   * since the slicer was created. The error comes before the last bytes are delivered. Default:
   * `false`.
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
  override [kInspectFields](): object {
    return { fd: this.fd, autoClose: this.autoClose };
  }
}

function setUp(slicer: FdSlicer, file: number | FileHandle, options?: FdSlicerOptions): void {
  slicer.fd = toFd(file);
  slicer[kCoerceArguments] = coerceForFd;
  const descriptor = typeof file === 'number' ? byNumber(slicer) : byHandle(file);
  const clearCache = (): unknown => cached?.cache.clear();
  // This sets up the reference count and the queue. The queue's last task is `descriptor.close`.
  const lifetime = setUpQueue(slicer, options, { close: descriptor.close, clearCache });
  const isCached = options?.readAhead ?? cachesByDefault();
  const cached: CachedFile | undefined = isCached
    ? new CachedFile(descriptor, lifetime.pacer)
    : undefined;
  const storage = cached ?? new File(descriptor, lifetime.pacer);
  const checkUnchanged = options?.detectChanges
    ? watchForChanges(slicer.fd, descriptor)
    : undefined;
  slicer[kSource] = { storage, lifetime, checkUnchanged };
}

export const CallableFdSlicer: typeof FdSlicer = callable(FdSlicer, setUp);

/**
 * A slicer over an open file. A `FileHandle` is kept alive, and closed through its own `close()`.
 * @example const slicer = createFromFd(fs.openSync('a.zip', 'r'), { autoClose: true });
 */
export function createFromFd(fd: number | FileHandle, options?: FdSlicerOptions): FdSlicer {
  return new FdSlicer(fd, options);
}
