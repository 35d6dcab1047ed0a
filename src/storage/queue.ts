import { attempt, callBack, type Task, toPromise, turn } from '../support/async.js';
import { bindContext, NativePromise } from '../support/host.js';

/** A failure may take no I/O, so a loop that keeps trying must step aside now and then. */
const FAILURES_PER_TURN = 256;

/** What can be seen of an `FdSlicer`'s queue. */
export interface Pend {
  /** How many operations are queued or running. */
  readonly pending: number;
  /** Calls back when there are none: at once, if there are none now. */
  wait(callback: (error: null) => void): void;
}

interface Place {
  start(): void;
  next: Place | undefined;
}

/** Runs tasks one at a time, first in, first out. */
export class Queue implements Pend {
  pending = 0;
  private first: Place | undefined = undefined;
  private last: Place | undefined = undefined;
  private readonly waiting: ((error: null) => void)[] = [];
  private failures = 0;

  /** Starts `task` now if the queue is idle. */
  run<T>(task: Task<T>): Promise<T> {
    const result =
      this.pending++ === 0
        ? attempt(task)
        : // A handler of its own runs the task in its caller's async context.
          new NativePromise<void>((resolve) => this.append(resolve)).then(task);
    // This handler comes before the caller's, so the disk works on the next task while the caller does.
    result.then(this.pass, this.passAfterFailure);
    return result;
  }

  /** Runs `task` after all that is queued or running. */
  runLast(task: Task): Promise<void> {
    return this.run(task);
  }

  wait(callback: (error: null) => void): void {
    if (this.pending === 0) callback(null);
    else this.waiting.push(bindContext(callback));
  }

  private append(start: () => void): void {
    const place = { start, next: undefined };
    if (this.last) this.last.next = place;
    else this.first = place;
    this.last = place;
  }

  protected readonly pass = (): void => {
    this.pending--;
    const { first } = this;
    if (first) {
      this.first = first.next;
      if (!first.next) this.last = undefined;
      first.start();
    } else if (this.waiting.length > 0) {
      for (const waiter of this.waiting.splice(0)) callBack(() => waiter(null));
    }
  };

  private readonly passAfterFailure = (): void => {
    if (this.countFailure()) void turn().then(this.pass);
    else this.pass();
  };

  /** Returns whether it is time to step aside. */
  protected countFailure(): boolean {
    return ++this.failures % FAILURES_PER_TURN === 0;
  }
}

/** Starts every task at once, for a storage that bounds its own calls. */
export class Overlap extends Queue {
  /** The turn that new tasks wait for, after many failures. */
  private pause: Promise<void> | undefined = undefined;

  override run<T>(task: Task<T>): Promise<T> {
    this.pending++;
    const result = this.pause ? this.pause.then(task) : attempt(task);
    result.then(this.pass, this.passAndCount);
    return result;
  }

  override runLast(task: Task): Promise<void> {
    return toPromise((done) => this.wait(done)).then(() => this.run(task));
  }

  private readonly passAndCount = (): void => {
    if (this.countFailure()) {
      this.pause ??= turn().then(() => {
        this.pause = undefined;
      });
    }
    this.pass();
  };
}
