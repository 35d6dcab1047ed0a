// fd-slicer keeps its queue, an instance of the package `pend`, in the undocumented property
// `slicer.pend`. Dependents use that queue to wait for pending I/O, and to run their own calls on
// the fd between the slicer's operations.
import type { Queue } from '../storage/queue.js';
import { callGuarded } from '../support/async.js';
import { calledTwice, usedAfterClose, wrongType } from '../support/errors.js';
import { bindContext } from '../support/host.js';

/** Ends an operation that was started by `go()` or `hold()`. It must be called exactly once. */
type Release = (error?: Error | null) => void;

/**
 * The callback of `wait()`. It is declared as a method because TypeScript checks a method's
 * parameters bivariantly, and so also accepts a callback that is declared to take only `null`.
 */
type WaitCallback = { call(error: Error | null): void }['call'];

/** A slicer's queue, as `slicer.pend` shows it. */
export interface Pend {
  /** How many operations are queued or running. */
  readonly pending: number;
  /** How many operations the queue runs at once. */
  readonly max: number;
  /** The first error that was given to a callback from `go()` or `hold()`. */
  error: Error | null;
  /** Calls back with `error` when no operation is pending: at once, if none is now. */
  wait(callback: WaitCallback): void;
  /**
   * Queues `task`. `close()` waits until the task has called `done`, and with a `max` of 1 so do
   * all later operations.
   */
  go(task: (done: Release) => void): void;
  /** Acts as a running task of `go()`, from now until the function that it returns is called. */
  hold(): Release;
}

/** What the facade needs from its slicer. */
interface Owner {
  /** Queues the chunks that a write stream is collecting, so that they count as pending. */
  flushPendingBatch(): void;
  /** Discards prefetched and cached bytes, since a task may write to the fd. */
  invalidateCaches(): void;
  wasCloseCalled(): boolean;
}

const kQueue: unique symbol = Symbol('queue');
const kOwner: unique symbol = Symbol('owner');

/** @internal */
export class QueueFacade implements Pend {
  /** This is a writable property because programs assign to it, but the queue ignores the value. */
  max: number;
  error: Error | null = null;
  private readonly [kQueue]: Queue;
  private readonly [kOwner]: Owner;

  constructor(queue: Queue, owner: Owner) {
    this.max = queue.max;
    this[kQueue] = queue;
    this[kOwner] = owner;
  }

  get pending(): number {
    this[kOwner].flushPendingBatch();
    return this[kQueue].pending;
  }

  wait(callback: WaitCallback): void {
    if (typeof callback !== 'function') throw wrongType('callback', 'a function', callback);
    if (this.pending === 0) callback(this.error);
    else this[kQueue].whenIdle(bindContext(() => callGuarded(callback, this.error)));
  }

  go(task: (done: Release) => void): void {
    if (typeof task !== 'function') throw wrongType('task', 'a function', task);
    prepareTask(this);
    const turn = this[kQueue].enter();
    const start = (): void => startTask(this, task);
    if (turn) void turn.then(bindContext(() => callGuarded(start)));
    else start();
  }

  hold(): Release {
    prepareTask(this);
    this[kQueue].enterOutOfTurn();
    return releaseOnce(this).done;
  }
}

/**
 * Refuses a task after `close()`, because the task would use an fd number that may belong to
 * another file by now. After an `autoClose` the task still runs, as it does in fd-slicer, because a
 * task need not touch the fd at all.
 */
function prepareTask(pend: QueueFacade): void {
  if (pend[kOwner].wasCloseCalled()) throw usedAfterClose('go');
  pend[kOwner].invalidateCaches();
}

/** Runs `task`, and releases its slot if it throws, so that it doesn't block the queue. */
function startTask(pend: QueueFacade, task: (done: Release) => void): void {
  const { done, leave } = releaseOnce(pend);
  try {
    task(done);
  } catch (exception) {
    leave();
    throw exception;
  }
}

/**
 * `done` is the caller's callback. `leave` only releases the slot in the queue, and `done` may
 * still be called once afterwards.
 */
function releaseOnce(pend: QueueFacade): { done: Release; leave: () => void } {
  let hasLeft = false;
  let wasCalled = false;
  const leave = (): void => {
    if (hasLeft) return;
    hasLeft = true;
    // Reads that were queued ahead of the task may have filled the cache again.
    pend[kOwner].invalidateCaches();
    pend[kQueue].leave();
  };
  const done: Release = (error) => {
    if (wasCalled) throw calledTwice();
    wasCalled = true;
    if (error) pend.error ??= error;
    leave();
  };
  return { done, leave };
}
