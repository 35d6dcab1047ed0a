import { type Done, guard, soon, type Task } from '../support/async.js';

/** Tasks that answer at once wait for nothing, so a chain of them must step aside now and then. */
const INSTANT_PER_TURN = 768;

/** What can be seen of an `FdSlicer`'s queue. */
export interface Pend {
  /** How many operations are queued or running. */
  readonly pending: number;
  /** Calls back when there are none: at once, if there are none now. */
  wait(callback: (error: null) => void): void;
}

/** Runs tasks one at a time, first in, first out. Each turn is a promise that the next waits for. */
export class Queue implements Pend {
  pending = 0;
  private lastTurn: Promise<void> | undefined = undefined;
  private readonly waiting: ((error: null) => void)[] = [];
  private instant = 0;

  wait(callback: (error: null) => void): void {
    if (this.pending === 0) callback(null);
    else this.waiting.push(callback);
  }

  /** Starts `task` now if the queue is idle. `done` comes later, and only it hears of a failure. */
  run<T>(task: Task<T>, done: Done<T>): void {
    const earlier = this.pending++ > 0 ? this.lastTurn : undefined;
    let pass: () => void;
    this.lastTurn = new Promise((resolve) => {
      pass = resolve;
    });
    const finish: Done<T> = (error, value) => {
      pass();
      // The next task starts first, so that the disk works while the caller does.
      if (--this.pending > 0) return soon(done, error, value);
      if (this.waiting.length > 0)
        for (const waiter of this.waiting.splice(0)) guard(() => waiter(null));
      guard(done, error, value);
    };
    if (earlier) void earlier.then(() => this.start(task, finish));
    else this.start(task, finish);
  }

  private start<T>(task: Task<T>, finish: Done<T>): void {
    let starting = true;
    const answer: Done<T> = (error, value) => {
      this.instant = starting ? this.instant + 1 : 0;
      if (!starting) finish(error, value);
      else if (this.instant % INSTANT_PER_TURN) soon(finish, error, value);
      else setImmediate(finish, error, value);
    };
    try {
      task(answer);
    } catch (error) {
      answer(error as Error);
    }
    starting = false;
  }
}
