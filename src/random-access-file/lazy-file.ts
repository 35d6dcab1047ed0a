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

/** The message is the original's. */
export const closedError = (syscall: string): Error =>
  Object.assign(usedAfterClose(syscall), { message: 'Closed' });

export const toWork =
  <T>(task: Task<T>): Work<T> =>
  (done) =>
    toCallback(attempt(task), done);

type Flag = 'opened' | 'suspended' | 'closed' | 'unlinked';

/** The public object, whose properties are kept here. */
interface Owner extends Record<Flag | 'writing', boolean> {
  readonly filename: string;
  readonly mode: number;
  fd: number;
  emit(event: string): boolean;
}

/** Opens `file` when a call needs it, may close it in between, and keeps its flags and events. */
export class LazyFile implements Source, Member<Owner> {
  readonly descriptor;
  /** The fd may be able to read all the same, for `del()`. */
  readonly writeOnly: boolean;
  readonly storage: File;
  readonly lifetime = new Lifetime({
    schedule: (task, syscall) => toPromise((done) => this.alone(syscall !== 'read', task, done)),
    free: () => toPromise((done) => this.between(() => this.shut(), done)),
  });
  /** Where a call with no offset goes. The fd's own position would be lost when the pool closes it. */
  position = 0;
  private readonly scheduler = new Scheduler();
  private readonly initialSize: number | undefined;
  /** How many calls have been made, which numbers them. */
  private calls = 0;
  /** The last failed open, and the last call that was waiting for it. */
  private failed: { error: unknown; created: boolean; upTo: number } | undefined;

  constructor(
    readonly file: Owner,
    readonly options: RandomAccessFileOptions,
  ) {
    this.descriptor = byNumber(file);
    this.writeOnly = file.mode === fs.constants.O_WRONLY;
    const refuse = async (_: Buffer, length: number) =>
      length ? NativePromise.reject(notReadable()) : 0;
    const descriptor = { ...this.descriptor, ...(this.writeOnly && { read: refuse }) };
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
    const number = ++this.calls;
    this.file.writing ||= writes;
    if (writes) this.lifetime.writes.announce();
    const whenOpen: Work<T> = (finish) => {
      if (!this.scheduler.isOpen) {
        const result = this.open(number, writes).then(() => toPromise(work));
        return toCallback(result, finish);
      }
      this.options.pool?.touch(this);
      work(finish);
    };
    this.scheduler.run(kind, start, end, whenOpen, done);
  }

  alone<T>(writes: boolean, task: Task<T>, done: Done<T>): void {
    this.run('alone', 0, 0, toWork(task), done, writes);
  }

  /** Answers a call with `error` in its turn. */
  refuse<T>(error: Error, done: Done<T>): void {
    this.scheduler.run('read', 0, 0, (finish) => finish(error), done);
  }

  suspend(done: Done): void {
    this.lifetime.flushPendingBatch?.();
    const startOver = (): Promise<void> => {
      this.position = 0;
      return this.rest();
    };
    this.between(startOver, done);
  }

  /** Runs in the async context of whoever made this file, since the pool calls it for another. */
  readonly evict = bindContext(() => {
    // By its turn the file may have closed, or failed to open.
    const leave = async () => this.scheduler.isOpen && this.rest();
    // A failed close can mean lost writes, and here no caller is waiting to hear of it.
    this.between(leave, (error) => error && this.lifetime.recordFailure(error));
  });

  /** Sets a flag, and emits the event if that is news. */
  mark(flag: Flag, value: boolean, event: string): void {
    if (this.file[flag] === value) return;
    this.file[flag] = value;
    callGuarded(() => this.file.emit(event));
  }

  /** Runs `task` between two calls, without opening the file. */
  private between<T>(task: Task<T>, done: Done<T>): void {
    this.scheduler.run('alone', 0, 0, toWork(task), done);
  }

  private rest(): Promise<void> {
    // The fd is gone even if the close fails.
    return this.shut().finally(() => this.mark('suspended', true, 'suspend'));
  }

  private async open(number: number, writes: boolean): Promise<void> {
    const { file, failed, options } = this;
    if (file.closed) throw closedError('open');
    // Sizing it again after a suspend would destroy what was written since.
    const size = file.opened ? undefined : this.initialSize;
    // A file that has vanished since must not come back empty.
    const create = !file.opened && (writes || size !== undefined);
    if (failed && number <= failed.upTo && (failed.created || !create)) throw failed.error;

    await options.pool?.enter(this);
    try {
      file.fd = await prepareFile(file, options, create, size);
    } catch (error) {
      this.failed = { error, created: create, upTo: this.calls };
      options.pool?.leave(this);
      throw error;
    }
    this.failed = undefined;
    this.scheduler.isOpen = true;
    this.mark('suspended', false, 'unsuspend');
    this.mark('opened', true, 'open');
  }

  private async shut(): Promise<void> {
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
