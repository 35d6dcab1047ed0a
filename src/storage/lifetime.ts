import { ignore, type Task, toCallback } from '../support/async.js';
import { closedUnderStream, streamDestroyed, usedAfterClose } from '../support/errors.js';
import { bindContext, NativePromise } from '../support/host.js';
import { WeakList } from '../support/weak-list.js';

/** What differs between the things that have a lifetime. */
interface Owner {
  /** Runs `task` in its turn. */
  schedule<T>(task: Task<T>, syscall: string): Promise<T>;
  /** Frees the storage, after all that is scheduled. */
  free(): Promise<void>;
  /** The error for what this storage can never do. */
  refuse?: ((syscall: string) => Error | undefined) | undefined;
  ref?(): void;
  unref?(): void;
}

/** The one place that answers "may this run?" and "when is the storage freed?". */
export class Lifetime {
  closing: Promise<void> | undefined = undefined;
  /** Set by a write stream while it gathers a batch, which must go ahead of any other task. */
  gathering: (() => void) | undefined = undefined;
  /** Weak, so that a stream that was dropped unfinished is collected, as fd-slicer's is. */
  readonly holds = new WeakList<Hold>(isHeld);
  private failure: Error | undefined = undefined;

  constructor(readonly owner: Owner) {}

  /**
   * Runs `task` in one turn, so that neither a write nor the close can come between its steps. Once
   * closing has begun, only those who still hold the storage may use it.
   */
  run<T>(syscall: string, task: Task<T>, held = false): Promise<T> {
    this.gathering?.();
    const refusal = held ? undefined : this.refusal(syscall);
    return this.owner.schedule(refusal ? () => NativePromise.reject(refusal) : task, syscall);
  }

  /** Why new work may not begin, if it may not. */
  refusal(syscall: string): Error | undefined {
    return this.closing ? usedAfterClose(syscall) : this.owner.refuse?.(syscall);
  }

  /** Makes `close()` reject. */
  fail(error: Error): void {
    this.failure ??= error;
  }

  /**
   * Refuses new work, interrupts the holders, and frees the storage once they are gone. That order
   * puts a stream's 'error' before the slicer's 'close', and leaves nobody to use a freed fd.
   */
  close(): Promise<void> {
    const holds = this.holds.members();
    this.closing ??= this.freeAfter(holds);
    // At every call, since this one may come from a holder that the first is waiting for.
    for (const hold of holds) hold.interrupt(closedUnderStream());
    return this.closing;
  }

  /** Takes the holds away and tells nobody. A stream that goes on then meets `EBADF`. */
  closeQuietly(): Promise<void> {
    if (this.closing) return this.closing;
    const holds = this.holds.members();
    this.closing = this.freeAfter(holds);
    for (const hold of holds) hold.release();
    return this.closing;
  }

  private async freeAfter(holds: Hold[]): Promise<void> {
    if (holds.length > 0) await NativePromise.all(holds.map((hold) => hold.released()));
    await this.owner.free().catch((error) => this.fail(error));
    if (this.failure) throw this.failure;
  }
}

const isHeld = (hold: Hold): boolean => hold.held;

/** A stream's claim on a storage, which is not freed while any is held. */
export class Hold {
  held = false;
  cancelled = false;
  /** Called by `close()`. It must lead to a release without waiting for a consumer. */
  interrupt: (reason: Error) => void = ignore;
  private running: Promise<unknown> | undefined = undefined;
  private onReleased: () => void = ignore;

  constructor(private readonly lifetime: Lifetime) {}

  /** Returns the error if the lifetime refuses. */
  take(syscall: string, interrupt: (reason: Error) => void): Error | undefined {
    const { lifetime } = this;
    const refusal = lifetime.refusal(syscall);
    if (refusal) return refusal;
    this.held = true;
    this.interrupt = bindContext(interrupt);
    lifetime.holds.add(this);
    lifetime.owner.ref?.();
    return undefined;
  }

  run<T>(syscall: string, task: Task<T>): Promise<T> {
    const start = (): Promise<T> =>
      this.cancelled ? NativePromise.reject(streamDestroyed()) : task();
    const result = this.lifetime.run(syscall, start, this.held);
    const idle = (): void => {
      if (this.running === result) this.running = undefined;
    };
    this.running = result;
    result.then(idle, idle);
    return result;
  }

  /**
   * Drops a task that has not started, waits for one that has, and calls back. After a stream's
   * 'close' the caller may close the fd, so nothing may be left in the thread pool.
   */
  cancel(callback: () => void): void {
    this.cancelled = true;
    this.interrupt = ignore;
    if (this.running) toCallback(this.running, () => callback());
    else callback();
  }

  /** Lets go as soon as no task is running. Only the first release counts. */
  release(): void {
    if (!this.held) return;
    if (this.running) return void toCallback(this.running, () => this.release());
    this.held = false;
    // The lifetime may keep this hold for a while, but need not keep its stream.
    this.interrupt = ignore;
    this.lifetime.owner.unref?.();
    this.onReleased();
  }

  released(): Promise<void> {
    return new NativePromise((resolve) => {
      this.onReleased = resolve;
    });
  }
}
