import type { Task } from '../support/async.js';
import { closedUnderStream, usedAfterClose } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import { WeakList } from '../support/weak-list.js';
import { Pacer } from './pacer.js';
import type { ReadSession } from './session.js';
import { Writes } from './writes.js';

/**
 * The parts of a lifetime that depend on its owner: a slicer, a capacitor or a random-access file.
 */
interface Owner {
  /** Runs `task` in its turn. */
  schedule<T>(task: Task<T>, syscall: string): Promise<T>;
  /** Frees the storage, after every task that is scheduled. */
  free(): Promise<void>;
  /**
   * Returns an error if this storage never supports the call, as for a write to a `ReaderSlicer`.
   */
  refuse?: ((syscall: string) => Error | undefined) | undefined;
  ref?(): void;
  unref?(): void;
}

/** What a closing lifetime needs from a `Hold`. */
export interface Interruptible {
  interrupt(reason: Error): void;
  release(): void;
  released(): Promise<void>;
}

/**
 * Decides whether an operation may run, and when the storage is freed. It also has the state that
 * all views of one storage share.
 */
export class Lifetime {
  /** Set once closing has begun. */
  closing: Promise<void> | undefined = undefined;
  /**
   * Set by a write stream while it collects a batch of chunks. Any other operation calls this
   * first, so that it comes after the chunks that were written before it.
   */
  flushPendingBatch: (() => void) | undefined = undefined;
  /**
   * The list is weak, so that a stream that was abandoned can be garbage-collected, as fd-slicer's
   * can.
   */
  readonly holds = new WeakList<Interruptible>();
  readonly writes = new Writes();
  readonly pacer = new Pacer();
  private failure: Error | undefined = undefined;
  /** The holders that a second `close()` interrupts. See `interruptOnNextClose()`. */
  private readonly toInterruptAgain: Interruptible[] = [];

  constructor(readonly owner: Owner) {}

  /**
   * Runs `task` as one operation, so that neither a write nor the close can come between its steps.
   * @param held Whether the caller has a hold. Once closing has begun, all other tasks are refused.
   * @param session The session of the reader that the task belongs to, if any.
   */
  run<T>(syscall: string, task: Task<T>, held = false, session?: ReadSession): Promise<T> {
    this.flushPendingBatch?.();
    const refusal = held ? undefined : this.refusal(syscall);
    const work = refusal ? () => NativePromise.reject(refusal) : task;
    return this.owner.schedule(() => this.pacer.run(work, session), syscall);
  }

  /** The error for a new operation, if it may not begin. */
  refusal(syscall: string): Error | undefined {
    return this.closing ? usedAfterClose(syscall) : this.owner.refuse?.(syscall);
  }

  /** Makes `close()` reject, with the first error that is recorded. */
  recordFailure(error: Error): void {
    this.failure ??= error;
  }

  /**
   * Refuses new operations, interrupts the holders, and frees the storage once all have released
   * it. That order puts a stream's 'error' before the slicer's 'close', and leaves nobody to use a
   * closed fd.
   */
  close(): Promise<void> {
    this.flushPendingBatch?.();
    const holds = this.closing ? this.toInterruptAgain.splice(0) : this.holds.members();
    this.closing ??= this.freeAfter(holds);
    for (const hold of holds) hold.interrupt(closedUnderStream());
    return this.closing;
  }

  /**
   * Makes the next `close()` interrupt `hold` too. A write stream's `final` hook may call `close()`
   * and wait for it while an earlier `close()` is waiting for that same stream, which would
   * otherwise deadlock.
   */
  interruptOnNextClose(hold: Interruptible): void {
    if (this.closing) this.toInterruptAgain.push(hold);
  }

  /**
   * Closes, and releases all holds without telling their streams. A stream that goes on then fails
   * with `EBADF`.
   */
  closeWithoutInterrupting(): Promise<void> {
    this.flushPendingBatch?.();
    if (this.closing) return this.closing;
    const holds = this.holds.members();
    this.closing = this.freeAfter(holds);
    for (const hold of holds) hold.release();
    return this.closing;
  }

  private async freeAfter(holds: Interruptible[]): Promise<void> {
    if (holds.length > 0) await NativePromise.all(holds.map((hold) => hold.released()));
    await this.owner.free().catch((error) => this.recordFailure(error));
    if (this.failure) throw this.failure;
  }
}
