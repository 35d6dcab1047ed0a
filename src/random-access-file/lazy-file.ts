import { byNumber } from '../storage/descriptor.js';
import { File } from '../storage/file.js';
import { Lifetime } from '../storage/lifetime.js';
import type { Source } from '../storage/source.js';
import {
  attempt,
  callGuarded,
  type Done,
  type Task,
  toCallback,
  toPromise,
} from '../support/async.js';
import { notReadable, usedAfterClose } from '../support/errors.js';
import { bindContext, fs, NativePromise } from '../support/host.js';
import { toCount } from '../support/range.js';
import { prepareFile } from './disk.js';
import type { RandomAccessFileOptions } from './options.js';
import type { Member } from './pool.js';
import { type Kind, Scheduler, type Work } from './scheduler.js';

/** The error for a call after `close()`. Programs test for random-access-file's message, 'Closed'. */
export const closedError = (syscall: string): Error =>
  Object.assign(usedAfterClose(syscall), { message: 'Closed' });

export const toWork =
  <T>(task: Task<T>): Work<T> =>
  (done) =>
    toCallback(attempt(task), done);

type Flag = 'opened' | 'suspended' | 'closed' | 'unlinked';

/** The public `RandomAccessFile`. Its `LazyFile` keeps these properties up to date. */
interface Owner extends Record<Flag | 'writing', boolean> {
  readonly filename: string;
  readonly mode: number;
  fd: number;
  emit(event: string): boolean;
}

/**
 * Opens the file when a call needs it, closes it when it is suspended, and updates its flags and
 * emits its events.
 */
export class LazyFile implements Source, Member<Owner> {
  readonly descriptor;
  /**
   * Whether the caller's reads are refused. The fd itself may be readable, because `del()` has to
   * read.
   */
  readonly writeOnly: boolean;
  readonly storage: File;
  readonly lifetime = new Lifetime({
    schedule: (task, syscall) =>
      toPromise((done) => this.runExclusive(syscall !== 'read', task, done)),
    free: () => toPromise((done) => this.runWithoutOpening(() => this.closeFd(), done)),
  });
  /** Where a call with no offset goes. The fd's own position would be lost when the pool closes it. */
  position = 0;
  readonly scheduler = new Scheduler();
  private readonly initialSize: number | undefined;
  /** How many calls have been made. A call's number is the count at that time. */
  private callCount = 0;
  /**
   * The last failed open. The calls up to `lastWaitingCall` were waiting for it, and get the same error.
   * The exception is a call that may create the file, after an open that could not: it tries again.
   */
  private failedOpen:
    | { error: unknown; triedToCreate: boolean; lastWaitingCall: number }
    | undefined;

  constructor(
    readonly file: Owner,
    readonly options: RandomAccessFileOptions,
  ) {
    this.descriptor = byNumber(file);
    this.writeOnly = file.mode === fs.constants.O_WRONLY;
    const refuseRead = async (_: Buffer, length: number) =>
      length ? NativePromise.reject(notReadable()) : 0;
    const descriptor = { ...this.descriptor, ...(this.writeOnly && { read: refuseRead }) };
    this.storage = new File(descriptor, this.lifetime.pacer);
    const size = options.size || (options.truncate ? 0 : -1);
    if (!(size < 0)) this.initialSize = toCount('size', size);
  }

  /** Runs `work` with the file open. */
  run<T>(
    kind: Kind,
    start: number,
    end: number,
    work: Work<T>,
    done: Done<T>,
    writes = kind !== 'read',
  ): void {
    this.lifetime.flushPendingBatch?.();
    const callNumber = ++this.callCount;
    this.file.writing ||= writes;
    if (writes) this.lifetime.writes.announce();
    const whenOpen: Work<T> = (finish) => {
      if (!this.scheduler.isOpen) {
        const result = this.open(callNumber, writes).then(() => toPromise(work));
        return toCallback(result, finish);
      }
      this.options.pool?.touch(this);
      work(finish);
    };
    this.scheduler.run(kind, start, end, whenOpen, done);
  }

  runExclusive<T>(writes: boolean, task: Task<T>, done: Done<T>): void {
    this.run('exclusive', 0, 0, toWork(task), done, writes);
  }

  /** Answers a call with `error`, after the earlier calls. */
  refuse<T>(error: Error, done: Done<T>): void {
    this.scheduler.run('read', 0, 0, (finish) => finish(error), done);
  }

  suspend(done: Done): void {
    this.lifetime.flushPendingBatch?.();
    const rewindAndSuspend = (): Promise<void> => {
      this.position = 0;
      return this.suspendNow();
    };
    this.runWithoutOpening(rewindAndSuspend, done);
  }

  /**
   * Suspends the file for the pool. The pool calls this on behalf of another file, so it is bound to the
   * async context in which this file was created.
   */
  readonly evict = bindContext(() => {
    // By the time that this task runs, the file may have closed, or failed to open.
    const suspendIfOpen = async () => this.scheduler.isOpen && this.suspendNow();
    // A failed close can mean lost writes. No caller waits for this close, so `close()` reports it
    // later.
    this.runWithoutOpening(suspendIfOpen, (error) => error && this.lifetime.recordFailure(error));
  });

  /** Sets a flag of the public object, and emits `event` if the flag has changed. */
  setFlag(flag: Flag, value: boolean, event: string): void {
    if (this.file[flag] === value) return;
    this.file[flag] = value;
    callGuarded(() => this.file.emit(event));
  }

  /** Runs `task` as an exclusive job, without opening the file. */
  private runWithoutOpening<T>(task: Task<T>, done: Done<T>): void {
    this.scheduler.run('exclusive', 0, 0, toWork(task), done);
  }

  private suspendNow(): Promise<void> {
    // The fd is gone even if the close fails.
    return this.closeFd().finally(() => this.setFlag('suspended', true, 'suspend'));
  }

  private async open(callNumber: number, writes: boolean): Promise<void> {
    const { file, failedOpen, options } = this;
    if (file.closed) throw closedError('open');
    // Sizing the file again after a suspend would destroy what was written since.
    const size = file.opened ? undefined : this.initialSize;
    // A file that was removed while it was suspended must not be created again, empty.
    const create = !file.opened && (writes || size !== undefined);
    if (
      failedOpen &&
      callNumber <= failedOpen.lastWaitingCall &&
      (failedOpen.triedToCreate || !create)
    )
      throw failedOpen.error;

    await options.pool?.enter(this);
    try {
      file.fd = await prepareFile(file, options, create, size);
    } catch (error) {
      this.failedOpen = { error, triedToCreate: create, lastWaitingCall: this.callCount };
      options.pool?.leave(this);
      throw error;
    }
    this.failedOpen = undefined;
    this.scheduler.isOpen = true;
    this.setFlag('suspended', false, 'unsuspend');
    this.setFlag('opened', true, 'open');
  }

  private async closeFd(): Promise<void> {
    if (!this.scheduler.isOpen) return;
    this.scheduler.isOpen = false;
    try {
      await this.descriptor.close();
    } finally {
      this.file.fd = 0;
      this.options.pool?.leave(this);
    }
  }
}
