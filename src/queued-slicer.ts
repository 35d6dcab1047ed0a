import { IN_TURN } from './compat/access.js';
import { kAccess, kListeningViews, Slicer } from './slicer.js';
import { Lifetime } from './storage/lifetime.js';
import { type Pend, Queue } from './storage/queue.js';
import { kSource } from './storage/source.js';
import { ignore, type Task, toCallback, toPromise } from './support/async.js';
import { sureTick } from './support/event-loop.js';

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
   * writes fails, or if it drops bytes of a stream that has no `'error'` listener.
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
 * Gives a slicer its count and its queue, and returns the lifetime that they make.
 * @internal
 */
export function setUpQueue(
  slicer: QueuedSlicer,
  options: { autoClose?: boolean | undefined } | undefined,
  guarded: { close: Task; refuse?: (syscall: string) => Error | undefined },
  queue = new Queue(),
): Lifetime {
  slicer.pend = queue;
  slicer.refCount = 0;
  slicer.autoClose = Boolean(options?.autoClose);
  slicer[kListeningViews] = new Set();
  slicer[kAccess] = IN_TURN;
  const lifetime: Lifetime = new Lifetime({
    schedule(task, syscall) {
      if (syscall === 'write') lifetime.changes++;
      return queue.run(task);
    },
    refuse: guarded.refuse,
    // Streams go through the public methods, because dependents patch them.
    ref: () => slicer.ref(),
    // A stray `unref()` may have spent a stream's reference. Throwing here would reach nobody.
    unref: () => slicer.refCount > 0 && slicer.unref(),
    free: () =>
      toPromise((done) =>
        toCallback(queue.runLast(guarded.close), (error) =>
          // The event waits a tick, so that it follows the 'error' of a stream that has just failed.
          sureTick(() => {
            done(error);
            announce(slicer, error);
          }),
        ),
      ),
  });
  return lifetime;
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
