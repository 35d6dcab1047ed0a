import type { OpenMode, PathLike } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { asFile } from './compat/arguments.js';
import { callable } from './compat/callable.js';
import { kListeningViews, kLoosen, Slicer } from './slicer.js';
import { watch } from './storage/changes.js';
import { byHandle, byNumber, openFile, toFd } from './storage/descriptor.js';
import { File } from './storage/file.js';
import { Lifetime } from './storage/lifetime.js';
import { type Pend, Queue } from './storage/queue.js';
import { CachedFile, cachesByDefault } from './storage/read-ahead.js';
import { kSource } from './storage/source.js';
import { ignore, nextTick, toCallback, toPromise } from './support/async.js';

/** The options of `open()`. */
export interface OpenOptions {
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
export interface FdSlicerOptions extends OpenOptions {
  /** Close the fd when the reference count returns to 0. Default: `false`. */
  autoClose?: boolean | undefined;
}

const kCloseCalled: unique symbol = Symbol('close() was called');

/**
 * Shares one file descriptor among any number of streams and calls, one operation at a time.
 * Emits `'close'` once it has closed the fd, or `'error'` if that failed.
 */
export class FdSlicer extends Slicer {
  /** The descriptor's number. */
  declare fd: number;
  /** Whether the fd closes when the reference count returns to 0. */
  declare autoClose: boolean;
  /** The queue that all I/O on the fd goes through. */
  declare pend: Pend;
  /** @internal */
  declare [kCloseCalled]?: boolean;

  constructor(file: number | FileHandle, options?: FdSlicerOptions) {
    super();
    setUp(this, file, options);
  }

  override unref(): void {
    super.unref();
    // A failure to close is emitted.
    if (this.refCount === 0 && this.autoClose) this[kSource].lifetime.closeQuietly().catch(ignore);
  }

  /**
   * Finishes queued calls and the write streams that were ended, fails other open streams with
   * `ECLOSED`, then closes the fd whatever the count. Rejects if that or one of those writes fails.
   */
  close(): Promise<void> {
    this[kCloseCalled] = true;
    return this[kSource].lifetime.close();
  }

  /** `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function setUp(slicer: FdSlicer, file: number | FileHandle, options?: FdSlicerOptions): void {
  const queue = new Queue();
  slicer.fd = toFd(file);
  slicer.pend = queue;
  slicer.refCount = 0;
  slicer.autoClose = Boolean(options?.autoClose);
  slicer[kListeningViews] = new Set();
  slicer[kLoosen] = asFile;

  const descriptor = typeof file === 'number' ? byNumber(slicer) : byHandle(file);
  const lifetime = new Lifetime({
    schedule: (task) => queue.run(task),
    // Through the public methods, because dependents patch them.
    ref: () => slicer.ref(),
    // A stray `unref()` may have spent a stream's reference. Throwing here would reach nobody.
    unref: () => slicer.refCount > 0 && slicer.unref(),
    free: () =>
      toPromise((done) =>
        toCallback(queue.run(descriptor.close), (error) =>
          // A tick later, as the 'error' of a stream that has just failed is.
          nextTick(() => {
            done(error);
            announce(slicer, error);
          }),
        ),
      ),
  });

  const storage = new ((options?.readAhead ?? cachesByDefault()) ? CachedFile : File)(descriptor);
  const verify = options?.detectChanges ? watch(slicer.fd, descriptor) : undefined;
  slicer[kSource] = { storage, lifetime, verify };
}

function announce(slicer: FdSlicer, error: Error | null): void {
  const everyone = [slicer, ...(slicer[kListeningViews] ?? [])];
  slicer[kListeningViews]?.clear();
  if (!error) {
    for (const emitter of everyone) emitter.emit('close');
    return;
  }
  const listening = everyone.filter((emitter) => emitter.listenerCount('error') > 0);
  // With no listener and no `close()` to reject, this throws, as any unhandled 'error' does.
  if (listening.length === 0 && !slicer[kCloseCalled]) slicer.emit('error', error);
  for (const emitter of listening) emitter.emit('error', error);
}

export const CallableFdSlicer: typeof FdSlicer = callable(FdSlicer, setUp);

/**
 * A slicer over an open file. A `FileHandle` is kept alive, and closed through its own `close()`.
 * @example const slicer = createFromFd(fs.openSync('a.zip', 'r'), { autoClose: true });
 */
export function createFromFd(fd: number | FileHandle, options?: FdSlicerOptions): FdSlicer {
  return new FdSlicer(fd, options);
}

/**
 * Opens a file as a slicer that stays open until `close()`.
 * @param flags As in `fs.open`. Default: `'r'`.
 * @example await using file = await open('video.mp4');
 */
export function open(
  path: PathLike,
  flags: OpenMode = 'r',
  options?: OpenOptions,
): Promise<FdSlicer> {
  return openFile(path, { flags }, (fd) => new FdSlicer(fd, { ...options, autoClose: false }));
}
