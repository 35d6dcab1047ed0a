import { QUEUED_IO } from './compat/io-strategy.js';
import { type Pend, QueueFacade } from './compat/pend.js';
import { kIoStrategy, kListeningViews, kOwnQueue, Slicer } from './slicer.js';
import { Lifetime } from './storage/lifetime.js';
import { Queue } from './storage/queue.js';
import { kSource } from './storage/source.js';
import { ignore, type Task, toCallback, toPromise } from './support/async.js';
import { readOnly } from './support/errors.js';
import { tickDespiteFakeTimers } from './support/event-loop.js';

const kCloseCalled: unique symbol = Symbol('close() was called');

/**
 * A slicer with a reference count and a queue, which guard a descriptor, the caller's reader or the
 * members of a `concat()`. It emits `'close'` once it has closed or released those, or `'error'` if
 * that failed.
 */
export abstract class QueuedSlicer extends Slicer {
  /** Whether the slicer closes when its reference count returns to 0. */
  declare autoClose: boolean;
  /** The queue that all I/O goes through. */
  declare pend: Pend;
  /** @internal */
  declare [kCloseCalled]?: boolean;

  override unref(): void {
    super.unref();
    // The rejection is ignored, because a failure to close is emitted as 'error'.
    if (this.refCount === 0 && this.autoClose)
      this[kSource].lifetime.closeWithoutInterrupting().catch(ignore);
  }

  /**
   * Finishes queued calls and the write streams that were ended, fails other open streams with
   * `ECLOSED`, then closes the fd or the reader whatever the count. Rejects if closing fails, if a
   * pending write fails, or if bytes are dropped from a stream that has no `'error'` listener.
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

/**
 * What a slicer's count and queue guard: a descriptor, the caller's reader, or the members of a
 * `concat()`.
 */
interface Resource {
  close: Task;
  /** The error for a call that can never work. */
  refuse?: (syscall: string) => Error | undefined;
  /** Empties the storage's cache, because a task of `pend.go()` may write to the fd directly. */
  clearCache?: () => void;
}

/**
 * The `refuse` of a read-only slicer.
 * @internal
 */
export const refuseWrites = (syscall: string): Error | undefined =>
  syscall === 'write' ? readOnly() : undefined;

/**
 * Gives a slicer its reference count and its queue, and returns the lifetime that uses them.
 * @internal
 */
export function setUpQueue(
  slicer: QueuedSlicer,
  options: { autoClose?: boolean | undefined } | undefined,
  resource: Resource,
  queue = new Queue(),
): Lifetime {
  slicer.pend = new QueueFacade(queue, {
    flushPendingBatch: () => lifetime.flushPendingBatch?.(),
    invalidateCaches() {
      lifetime.flushPendingBatch?.();
      lifetime.writes.announce();
      resource.clearCache?.();
    },
    wasCloseCalled: () => Boolean(slicer[kCloseCalled]),
  });
  slicer.refCount = 0;
  slicer.autoClose = Boolean(options?.autoClose);
  slicer[kListeningViews] = new Set();
  slicer[kIoStrategy] = QUEUED_IO;
  slicer[kOwnQueue] = queue;
  const lifetime: Lifetime = new Lifetime({
    schedule: (task) => queue.run(task),
    refuse: resource.refuse,
    // Streams go through the public methods, because dependents patch them.
    ref: () => slicer.ref(),
    // An extra `unref()` by the user may have used up a stream's reference. An exception here would
    // reach nobody.
    unref: () => slicer.refCount > 0 && slicer.unref(),
    free: () =>
      toPromise((done) =>
        toCallback(queue.runLast(resource.close), (error) =>
          // The event waits a tick, so that it follows the 'error' of a stream that has just failed.
          tickDespiteFakeTimers(() => {
            done(error);
            emitCloseOrError(slicer, error);
          }),
        ),
      ),
  });
  return lifetime;
}

/** Emits 'close' or 'error' on the slicer, and on each view that listens. */
function emitCloseOrError(slicer: QueuedSlicer, error: Error | null): void {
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
