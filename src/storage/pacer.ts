import { attempt, type Task, yieldToEventLoop } from '../support/async.js';
import { NativePromise } from '../support/host.js';
import type { ReadSession } from './session.js';

/** How much work, in bytes, may be done between two iterations of the event loop. */
const WORK_PER_ITERATION = 2 * 1024 * 1024;
/**
 * What each operation counts for, on top of its bytes. So 256 small or failed operations cause a
 * yield too.
 */
const OPERATION_COST = 8 * 1024;

/**
 * Decides when a slicer yields to the event loop. A buffer, a cache hit, a caller's reader and a
 * failure can all answer without I/O, so a loop over them would otherwise starve timers and sockets.
 * A slicer has one pacer, which all of its views and readers share.
 */
export class Pacer {
  /** The work that was done since the event loop was last known to run. */
  private work = 0;
  /** How many operations wait for a yield, and the promise that admits the last of them. */
  private waiting = 0;
  private lastAdmission: Promise<void> | undefined = undefined;

  /** Whether a new operation would have to wait. */
  get isDue(): boolean {
    return this.waiting > 0 || this.work >= WORK_PER_ITERATION;
  }

  /**
   * Starts `task` at once, or after a yield if one is due.
   * @param session A cancellation of this ends the wait for the yield, and the task is not started.
   */
  run<T>(task: Task<T>, session?: ReadSession): Promise<T> {
    const admission = this.admit();
    if (!admission) return attempt(task);
    return (session?.unlessCancelled(admission) ?? admission).then(task);
  }

  /**
   * Counts an operation. Returns a promise of the moment when the operation may start, or
   * `undefined` if it may start at once. Waiting operations are admitted one at a time, so a long
   * backlog is spread over several iterations.
   * @param bytes For an operation that can't call `count()` as soon as it is admitted.
   */
  admit(bytes = 0): Promise<void> | undefined {
    if (!this.isDue) return void this.count(OPERATION_COST + bytes);
    this.waiting++;
    this.lastAdmission = (this.lastAdmission ?? NativePromise.resolve())
      .then(() =>
        this.work < WORK_PER_ITERATION ? undefined : yieldToEventLoop().then(this.reset),
      )
      .then(() => {
        if (--this.waiting === 0) this.lastAdmission = undefined;
        this.count(OPERATION_COST + bytes);
      });
    return this.lastAdmission;
  }

  /** Counts bytes that an operation is about to move. */
  count(bytes: number): void {
    this.work += bytes;
  }

  /** Notes that the event loop has run. A file calls this after real I/O, and so needs no yield. */
  readonly reset = (): void => {
    this.work = 0;
  };
}
