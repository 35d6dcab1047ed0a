import { ignore, type Task, toCallback } from '../support/async.js';
import { streamDestroyed } from '../support/errors.js';
import { bindContext, NativePromise } from '../support/host.js';
import type { Entry } from '../support/weak-list.js';
import type { Holder, Lifetime } from './lifetime.js';
import type { Pass } from './storage.js';

/**
 * A stream's claim on a storage, which is not freed while any is held. Its state changes so:
 *
 * | state    | its tasks                | take() | stop()   | release() |
 * | -------- | ------------------------ | ------ | -------- | --------- |
 * | free     | run until closing begins | held   | stopped  |           |
 * | held     | run                      |        | stopping | free      |
 * | stopping | are dropped              |        |          | stopped   |
 * | stopped  | are dropped              |        |          |           |
 */
export class Hold implements Holder {
  private state: 'free' | 'held' | 'stopping' | 'stopped' = 'free';
  private entry: Entry<Holder> | undefined = undefined;
  private onInterrupt: (reason: Error) => void = ignore;
  private onReleased: () => void = ignore;
  /** How many of its tasks are queued or running, and what settles when they are done. */
  private tasks = 0;
  private idle: Promise<void> | undefined = undefined;
  private onIdle: () => void = ignore;

  constructor(private readonly lifetime: Lifetime) {}

  /** Whether it keeps the storage from being freed. */
  get isHeld(): boolean {
    return this.state === 'held' || this.state === 'stopping';
  }

  get isStopped(): boolean {
    return this.state === 'stopping' || this.state === 'stopped';
  }

  /**
   * Returns the error if the lifetime refuses.
   * @param onInterrupt `close()` calls this. It must lead to a release without waiting for a consumer.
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

  /** @param pass Stopping this gives up on the task at once, be it queued or running. */
  run<T>(syscall: string, task: Task<T>, pass?: Pass): Promise<T> {
    const start = (): Promise<T> =>
      this.isStopped ? NativePromise.reject(streamDestroyed()) : task();
    const running = this.lifetime.run(syscall, start, this.isHeld);
    const result = pass ? pass.unlessStopped(running) : running;
    this.tasks++;
    const settled = (): void => this.countDown();
    result.then(settled, settled);
    return result;
  }

  /**
   * Drops the tasks that have not started, waits for one that has, and calls back. After a stream's
   * 'close' the caller may close the fd, so nothing may be left in the thread pool.
   */
  stop(callback: () => void): void {
    this.state = this.isHeld ? 'stopping' : 'stopped';
    if (this.tasks > 0) this.whenIdle(callback);
    else callback();
  }

  /** Lets go as soon as no task is left. Only the first release counts. */
  release(): void {
    if (!this.isHeld) return;
    if (this.tasks > 0) return void this.whenIdle(() => this.release());
    this.state = this.isStopped ? 'stopped' : 'free';
    this.lifetime.holds.remove(this.entry as Entry<Holder>);
    // The place is another's now, and that one must not be kept alive from here.
    this.entry = undefined;
    this.lifetime.owner.unref?.();
    this.onReleased();
  }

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

  /** Is not an arrow in a field, which V8 would keep, with the whole stream, until a full collection. */
  private countDown(): void {
    if (--this.tasks > 0) return;
    this.idle = undefined;
    this.onIdle();
  }
}
