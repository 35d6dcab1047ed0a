import { attempt, type Task, toPromise } from '../support/async.js';
import { tickDespiteFakeTimers } from '../support/event-loop.js';
import { NativePromise } from '../support/host.js';

/** An operation that waits for its turn. These form a linked list, oldest first. */
interface Waiter {
  start(): void;
  next: Waiter | undefined;
}

/** Runs operations first in, first out, and by default one at a time. */
export class Queue {
  /** How many operations are waiting or running. */
  pending = 0;
  private running = 0;
  private first: Waiter | undefined = undefined;
  private last: Waiter | undefined = undefined;
  private readonly idleCallbacks: (() => void)[] = [];
  /** Whether the queue was busy again by the time of the tick that was to call `idleCallbacks`. */
  private hasMissedIdle = false;

  /** @param max The most operations that run at once. */
  constructor(readonly max = 1) {}

  /**
   * Whether no operation is pending, and no callback of `whenIdle()` is still to be called. Only then
   * does it have no effect to enter and to leave again at once.
   */
  get isUnused(): boolean {
    return this.pending === 0 && this.idleCallbacks.length === 0;
  }

  /** Runs `task` in its turn, which is now if the queue is idle. */
  run<T>(task: Task<T>): Promise<T> {
    const turn = this.enter();
    // A waiting task starts from its own promise handler, which keeps it in its caller's async
    // context.
    const result = turn ? turn.then(task) : attempt(task);
    // This handler comes before the caller's, so the disk works on the next task while the caller runs.
    result.then(this.leave, this.leave);
    return result;
  }

  /** Runs `task` after every operation that is waiting or running. */
  runLast(task: Task): Promise<void> {
    return this.run(task);
  }

  /**
   * Adds an operation, which must call `leave()` once. Returns a promise of the operation's turn, or
   * `undefined` if it may start at once.
   */
  enter(): Promise<void> | undefined {
    if (this.pending < this.max) return void this.enterOutOfTurn();
    this.pending++;
    return new NativePromise((start) => {
      const waiter = { start, next: undefined };
      if (this.last) this.last.next = waiter;
      else this.first = waiter;
      this.last = waiter;
    });
  }

  /** Adds an operation that counts as running from now on, whatever else is running. */
  enterOutOfTurn(): void {
    this.pending++;
    this.running++;
  }

  readonly leave = (): void => {
    this.pending--;
    this.running--;
    const { first } = this;
    if (first && this.running < this.max) {
      this.first = first.next;
      if (!first.next) this.last = undefined;
      this.running++;
      first.start();
    } else if (this.pending === 0 && this.idleCallbacks.length > 0) {
      // A tick keeps the order with the operations' own callbacks. But a loop of promise calls starts
      // its next call before any tick, so after one miss the callbacks run at once.
      if (this.hasMissedIdle) this.announceIdle();
      else tickDespiteFakeTimers(() => this.announceIdle());
    }
  };

  /** Calls back when no operation is pending: at once, if none is now. The callback must not throw. */
  whenIdle(callback: () => void): void {
    if (this.pending === 0) callback();
    else this.idleCallbacks.push(callback);
  }

  private announceIdle(): void {
    this.hasMissedIdle = this.pending > 0 && this.idleCallbacks.length > 0;
    if (this.pending > 0) return;
    for (const callback of this.idleCallbacks.splice(0)) callback();
  }
}

/** Starts every operation at once, for a storage that bounds its own calls. */
export class ConcurrentQueue extends Queue {
  private isDraining = false;

  constructor() {
    super(Infinity);
  }

  /**
   * Every task after `runLast()` only rejects with `EBADF`. Those don't count as pending, because a
   * retry loop could otherwise delay the close for ever.
   */
  override run<T>(task: Task<T>): Promise<T> {
    return this.isDraining ? attempt(task) : super.run(task);
  }

  override runLast(task: Task): Promise<void> {
    this.isDraining = true;
    return toPromise((done) => this.whenIdle(() => done(null))).then(() => super.run(task));
  }
}
