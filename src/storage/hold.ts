import { ignore, type Task, toCallback } from '../support/async.js';
import { streamDestroyed } from '../support/errors.js';
import { bindContext, NativePromise } from '../support/host.js';
import type { Entry } from '../support/weak-list.js';
import type { Interruptible, Lifetime } from './lifetime.js';
import type { ReadSession } from './session.js';

/**
 * A stream's claim on a storage. The storage is not freed while any hold is held. The table shows what
 * happens to a hold's tasks in each state, and which state each method leads to. A blank cell
 * means no change.
 *
 * | state    | its tasks                | take() | stop()   | release() |
 * | -------- | ------------------------ | ------ | -------- | --------- |
 * | unheld   | run until closing begins | held   | stopped  |           |
 * | held     | run                      |        | stopping | unheld    |
 * | stopping | are dropped              |        |          | stopped   |
 * | stopped  | are dropped              |        |          |           |
 */
export class Hold implements Interruptible {
  private state: 'unheld' | 'held' | 'stopping' | 'stopped' = 'unheld';
  private entry: Entry<Interruptible> | undefined = undefined;
  private onInterrupt: (reason: Error) => void = ignore;
  private onReleased: () => void = ignore;
  /** How many of the hold's tasks are queued or running. */
  private tasks = 0;
  /** Resolves when `tasks` returns to 0. It is made only if somebody waits for that. */
  private idle: Promise<void> | undefined = undefined;
  private onIdle: () => void = ignore;

  constructor(private readonly lifetime: Lifetime) {}

  /** Whether the hold keeps the storage from being freed. */
  get isHeld(): boolean {
    return this.state === 'held' || this.state === 'stopping';
  }

  get isStopped(): boolean {
    return this.state === 'stopping' || this.state === 'stopped';
  }

  /** Whether any of its tasks is queued or running. */
  get isBusy(): boolean {
    return this.tasks > 0;
  }

  /**
   * Takes the hold, or returns the error if the lifetime refuses.
   * @param onInterrupt Called by the slicer's `close()`. It must lead to a release without waiting
   * for a consumer.
   */
  take(syscall: string, onInterrupt: (reason: Error) => void): Error | undefined {
    const { lifetime } = this;
    const refusal = lifetime.refusal(syscall);
    if (refusal) return refusal;
    if (this.isStopped) return undefined;
    this.state = 'held';
    this.onInterrupt = bindContext(onInterrupt);
    this.entry = lifetime.holds.add(this);
    lifetime.owner.ref?.();
    return undefined;
  }

  interrupt(reason: Error): void {
    if (this.state === 'held') this.onInterrupt(reason);
  }

  /**
   * Runs `task` in its turn.
   * @param session If this is cancelled before the task has started, the result rejects at once.
   */
  run<T>(syscall: string, task: Task<T>, session?: ReadSession): Promise<T> {
    let hasStarted = false;
    const start = (): Promise<T> => {
      hasStarted = true;
      const isDropped = this.isStopped || session?.isCancelled;
      return isDropped ? NativePromise.reject(streamDestroyed()) : task();
    };
    const queued = this.lifetime.run(syscall, start, this.isHeld, session);
    const result =
      session && !hasStarted ? session.unlessCancelled(queued, () => hasStarted) : queued;
    this.tasks++;
    const settled = (): void => this.countDown();
    result.then(settled, settled);
    return result;
  }

  /**
   * Drops the tasks that have not started, waits for those in flight, and calls back. The caller
   * may close the fd after a stream's 'close', so by then no call may be left in the thread pool.
   */
  stop(callback: () => void): void {
    this.state = this.isHeld ? 'stopping' : 'stopped';
    if (this.tasks > 0) this.whenIdle(callback);
    else callback();
  }

  /** Releases the hold as soon as no task is left. Later calls do nothing. */
  release(): void {
    if (!this.isHeld) return;
    if (this.tasks > 0) return void this.whenIdle(() => this.release());
    this.state = this.isStopped ? 'stopped' : 'unheld';
    this.lifetime.holds.remove(this.entry as Entry<Interruptible>);
    // The list reuses this entry, so keeping it would retain the entry's next owner.
    this.entry = undefined;
    this.lifetime.owner.unref?.();
    this.onReleased();
  }

  /** Resolves at the release. Only the lifetime calls this, and only once. */
  released(): Promise<void> {
    return new NativePromise((resolve) => {
      this.onReleased = resolve;
    });
  }

  private whenIdle(callback: () => void): void {
    this.idle ??= new NativePromise((resolve) => {
      this.onIdle = resolve;
    });
    toCallback(this.idle, () => callback());
  }

  /**
   * This is a method and not an arrow function in a field. V8 would keep such an arrow, and the
   * whole stream with it, until a full garbage collection.
   */
  private countDown(): void {
    if (--this.tasks > 0) return;
    this.idle = undefined;
    this.onIdle();
  }
}
