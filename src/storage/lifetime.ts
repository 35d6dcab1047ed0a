import type { Task } from '../support/async.js';
import { closedUnderStream, usedAfterClose } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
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

/** What a lifetime asks of a `Hold` when it closes. */
export interface Holder {
  interrupt(reason: Error): void;
  release(): void;
  released(): Promise<void>;
}

/** The one place that answers "may this run?" and "when is the storage freed?". */
export class Lifetime {
  closing: Promise<void> | undefined = undefined;
  /** Set by a write stream while it gathers a batch, which must go ahead of any other task. */
  gathering: (() => void) | undefined = undefined;
  /** The list is weak, so that a stream that was dropped unfinished is collected, as fd-slicer's is. */
  readonly holds = new WeakList<Holder>();
  /** The owner counts each operation that may change stored bytes, as it is scheduled. */
  changes = 0;
  private failure: Error | undefined = undefined;
  /** The holders that the next `close()` interrupts, once the first has been through them all. */
  private readonly again: Holder[] = [];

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

  /** Bytes that were read under one version are still the data's for as long as it lasts. */
  version(): number {
    this.gathering?.();
    return this.changes;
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
    const holds = this.closing ? this.again.splice(0) : this.holds.members();
    this.closing ??= this.freeAfter(holds);
    for (const hold of holds) hold.interrupt(closedUnderStream());
    return this.closing;
  }

  /** For a holder that may itself call `close()`, while an earlier call is waiting for it. */
  interruptAgain(hold: Holder): void {
    if (this.closing) this.again.push(hold);
  }

  /** Takes the holds away and tells nobody. A stream that goes on then meets `EBADF`. */
  closeQuietly(): Promise<void> {
    if (this.closing) return this.closing;
    const holds = this.holds.members();
    this.closing = this.freeAfter(holds);
    for (const hold of holds) hold.release();
    return this.closing;
  }

  private async freeAfter(holds: Holder[]): Promise<void> {
    if (holds.length > 0) await NativePromise.all(holds.map((hold) => hold.released()));
    await this.owner.free().catch((error) => this.fail(error));
    if (this.failure) throw this.failure;
  }
}
