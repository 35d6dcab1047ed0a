import { type Done, ignore, type Task, toCallback, toPromise } from '../support/async.js';
import { closedUnderStream, streamDestroyed, usedAfterClose } from '../support/errors.js';
import type { Storage } from './storage.js';

/** All that a stream knows of its data: where the bytes are, and when they may be used. */
export interface Source {
  readonly storage: Storage;
  readonly lifetime: Lifetime;
  /** Whether the data was seen to reach the storage's limit. */
  readonly sized?: boolean;
}

/** What differs between the things that have a lifetime. */
interface Owner {
  /** Runs `task` in its turn. */
  schedule<T>(task: Task<T>, done: Done<T>, syscall: string): void;
  /** Frees the storage, after all that is scheduled. */
  free(done: Done): void;
  ref?(): void;
  unref?(): void;
}

/** The one place that answers "may this run?" and "when is the storage freed?". */
export class Lifetime {
  /** Set by a write stream while it gathers a batch, which must go ahead of any other task. */
  gathering: (() => void) | undefined = undefined;
  closing: Promise<void> | undefined = undefined;
  /** With some that were released since the last sweep. A `Set` took a sixth of a small stream's time. */
  private holds: { deref(): Hold | undefined }[] = [];
  private held = 0;
  private sweepAt = 16;
  private onVacant: (() => void) | undefined = undefined;
  private failure: Error | undefined = undefined;

  constructor(readonly owner: Owner) {}

  /** Once closing has begun, only those who still hold the storage may use it. */
  run<T>(syscall: string, task: Task<T>, done: Done<T>, held = false): void {
    this.gathering?.();
    const refused = this.closing && !held;
    this.owner.schedule(refused ? (fail) => fail(usedAfterClose(syscall)) : task, done, syscall);
  }

  /** Runs several steps in one turn, so that neither a write nor the close can come between them. */
  perform<T>(syscall: string, steps: () => Promise<T>): Promise<T> {
    return toPromise((done) => this.run(syscall, (next) => toCallback(steps(), next), done));
  }

  /** Makes `close()` reject. */
  fail(error: Error): void {
    this.failure ??= error;
  }

  /**
   * Refuses new work, waits until every hold is gone, and only then frees the storage. That order
   * puts a stream's 'error' before the slicer's 'close', and leaves nobody to use a freed fd.
   * @param quietly Take the holds away and tell nobody. A stream that goes on then meets `EBADF`.
   */
  close(quietly = false): Promise<void> {
    if (this.closing) return this.closing;
    this.closing = toPromise((done) => {
      this.onVacant = () => this.owner.free((error) => done(this.failure ?? error));
    });
    for (const hold of this.sweep()) {
      if (quietly) hold.release();
      else hold.interrupt(closedUnderStream());
    }
    this.freeIfVacant();
    return this.closing;
  }

  add(hold: Hold): void {
    if (this.holds.length >= this.sweepAt) {
      // Weakly, so that a stream that was dropped unfinished is collected, as fd-slicer's is.
      const left = this.sweep();
      if (typeof WeakRef === 'function') this.holds = left.map((each) => new WeakRef(each));
      this.sweepAt = 2 * left.length + 16;
    }
    this.holds.push(hold);
    this.held++;
    this.owner.ref?.();
  }

  remove(): void {
    // One stream after another is the usual case, and needs no sweep.
    if (--this.held === 0) this.holds.pop();
    this.owner.unref?.();
    this.freeIfVacant();
  }

  /** Forgets the holds that were released or collected, and returns the others. */
  private sweep(): Hold[] {
    const left = this.holds
      .map((each) => each.deref())
      .filter((hold): hold is Hold => hold?.held === true);
    this.holds = left;
    this.held = left.length;
    return left;
  }

  private freeIfVacant(): void {
    const free = this.held > 0 ? undefined : this.onVacant;
    if (free) this.onVacant = undefined;
    free?.();
  }
}

/** A stream's claim on a storage, which is not freed while any is held. It runs one task at a time. */
export class Hold {
  /** `false` from the start if the storage was closing by then. */
  held: boolean;
  busy = false;
  private leaving = false;
  private onCancelled: (() => void) | undefined = undefined;

  /** @param interrupt Called by `close()`. It must lead to a release without waiting for a consumer. */
  constructor(
    private readonly lifetime: Lifetime,
    public interrupt: (reason: Error) => void,
  ) {
    this.held = !lifetime.closing;
    if (this.held) lifetime.add(this);
  }

  deref(): Hold {
    return this;
  }

  run<T>(syscall: string, task: Task<T>, done: Done<T>): void {
    this.busy = true;
    const unlessCancelled: Task<T> = (next) =>
      this.onCancelled ? next(streamDestroyed()) : task(next);
    const finish: Done<T> = (error, value) => {
      this.busy = false;
      const { onCancelled } = this;
      this.onCancelled = undefined;
      try {
        done(error, value);
      } finally {
        onCancelled?.();
        if (this.leaving) this.release();
      }
    };
    this.lifetime.run(syscall, unlessCancelled, finish, this.held);
  }

  /**
   * Drops a task that has not started, waits for one that has, and calls back. After a stream's
   * 'close' the caller may close the fd, so nothing may be left in the thread pool.
   */
  cancel(callback: () => void): void {
    if (this.busy) this.onCancelled = callback;
    else callback();
  }

  /** Cancels and releases. */
  stop(): Promise<void> {
    return new Promise((resolve) => {
      this.cancel(resolve);
      this.release();
    });
  }

  /** Lets go as soon as no task is running. Only the first release counts. */
  release(): void {
    this.leaving = this.busy;
    if (this.busy || !this.held) return;
    this.held = false;
    // The lifetime keeps this until its next sweep, but need not keep the stream.
    this.interrupt = ignore;
    this.lifetime.remove();
  }
}
