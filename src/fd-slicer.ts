import type { FileHandle } from 'node:fs/promises';
import { asFile } from './compat/arguments.js';
import { callable } from './compat/callable.js';
import { kListeningViews, kLoosen, kShown, Slicer } from './slicer.js';
import { watch } from './storage/changes.js';
import { byHandle, byNumber, toFd } from './storage/descriptor.js';
import { File } from './storage/file.js';
import { Lifetime } from './storage/lifetime.js';
import { type Pend, Queue } from './storage/queue.js';
import { CachedFile, cachesByDefault } from './storage/read-ahead.js';
import { kSource } from './storage/source.js';
import { ignore, type Task, toCallback, toPromise } from './support/async.js';
import { sureTick } from './support/event-loop.js';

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

const kCloseCalled: unique symbol = Symbol('close() was called');

/**
 * A count, a queue of one, and the closing of what they guard: a descriptor, or the caller's reader.
 * Emits `'close'` once it has closed that, or `'error'` if the closing failed.
 */
export abstract class QueuedSlicer extends Slicer {
  /** Whether the fd or the reader is closed when the reference count returns to 0. */
  declare autoClose: boolean;
  /** The queue that all I/O goes through. */
  declare pend: Pend;
  /** @internal */
  declare [kCloseCalled]?: boolean;

  override unref(): void {
    super.unref();
    // A failure to close is emitted.
    if (this.refCount === 0 && this.autoClose) this[kSource].lifetime.closeQuietly().catch(ignore);
  }

  /**
   * Finishes queued calls and the write streams that were ended, fails other open streams with
   * `ECLOSED`, then closes the fd or the reader whatever the count. Rejects if that or one of those
   * writes fails.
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

/** Shares one file descriptor among any number of streams and calls, one operation at a time. */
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
  slicer[kLoosen] = asFile;
  const descriptor = typeof file === 'number' ? byNumber(slicer) : byHandle(file);
  const lifetime = setUpQueue(slicer, options, descriptor);
  const storage = new ((options?.readAhead ?? cachesByDefault()) ? CachedFile : File)(descriptor);
  const verify = options?.detectChanges ? watch(slicer.fd, descriptor) : undefined;
  slicer[kSource] = { storage, lifetime, verify };
}

/** @internal */
export function setUpQueue(
  slicer: QueuedSlicer,
  options: FdSlicerOptions | undefined,
  guarded: { close: Task; refuse?: (syscall: string) => Error | undefined },
): Lifetime {
  const queue = new Queue();
  slicer.pend = queue;
  slicer.refCount = 0;
  slicer.autoClose = Boolean(options?.autoClose);
  slicer[kListeningViews] = new Set();
  return new Lifetime({
    schedule: (task) => queue.run(task),
    refuse: guarded.refuse,
    // Through the public methods, because dependents patch them.
    ref: () => slicer.ref(),
    // A stray `unref()` may have spent a stream's reference. Throwing here would reach nobody.
    unref: () => slicer.refCount > 0 && slicer.unref(),
    free: () =>
      toPromise((done) =>
        toCallback(queue.run(guarded.close), (error) =>
          // A tick later, as the 'error' of a stream that has just failed is.
          sureTick(() => {
            done(error);
            announce(slicer, error);
          }),
        ),
      ),
  });
}

function announce(slicer: QueuedSlicer, error: Error | null): void {
  const everyone = [slicer, ...Array.from(slicer[kListeningViews] ?? [])];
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
