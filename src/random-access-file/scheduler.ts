import { callGuarded, callInMicrotask, type Done } from '../support/async.js';
import { type Context, captureContext } from '../support/host.js';

/** What a call does to the bytes from `start` to `end`. One that is 'alone' has the file to itself. */
export type Kind = 'read' | 'write' | 'del' | 'alone';

/** Starts a call's work. It calls back once, in the async context in which it was started. */
export type Work<T = void> = (done: Done<T>) => void;

interface Job {
  kind: Kind;
  start: number;
  end: number;
  work: Work<unknown>;
  done: Done<unknown>;
  /**
   * The caller's async context. It is captured only if the job's start or its answer has to wait,
   * because only then does it run from another job's callback.
   */
  context: Context | undefined;
  /** `undefined` until the work has answered. */
  error: Error | null | undefined;
  value: unknown;
  next: Job | undefined;
}

/** The most jobs at once is many times Node's thread pool, and bounds the search for a clash. */
const MAX_STARTED = 128;

/**
 * Runs calls side by side where nobody could tell that from one at a time. They start in order and
 * are answered in order, and each waits for the earlier ones that it clashes with.
 */
export class Scheduler {
  /** While this is `false`, each job runs alone, since it may have to open the file. */
  isOpen = false;
  /** One list: from `oldest` the jobs that have started, and from `waiting` the rest. */
  private oldest: Job | undefined = undefined;
  private waiting: Job | undefined = undefined;
  private newest: Job | undefined = undefined;
  private started = 0;
  private reads = 0;
  /** A length that the file is known to have reached. */
  private size = 0;

  run<T>(kind: Kind, start: number, end: number, work: Work<T>, done: Done<T>): void {
    const job = {
      kind,
      start,
      end,
      work,
      done,
      context: undefined,
      error: undefined,
      value: undefined,
      next: undefined,
    } as Job;
    if (this.newest) this.newest.next = job;
    else this.oldest = job;
    this.newest = job;
    if (!this.waiting) {
      this.waiting = job;
      this.admit();
    }
    if (this.waiting) job.context = captureContext();
  }

  private admit(): void {
    for (
      let job = this.waiting;
      job && (this.started === 0 || this.fits(job));
      job = this.waiting
    ) {
      this.waiting = job.next;
      this.started++;
      if (!this.isOpen) Object.assign(job, { kind: 'alone', end: 0 });
      if (job.kind === 'alone') this.size = 0;
      if (job.kind === 'read') this.reads++;
      if (job.context) job.context.runInAsyncScope(this.start, this, job);
      else this.start(job);
    }
  }

  private fits({ kind, start, end }: Job): boolean {
    const { started, reads, size } = this;
    if (kind === 'alone' || this.oldest?.kind === 'alone' || started >= MAX_STARTED) return false;
    if (kind === 'read' && reads === started) return true;
    // Whether a read that may pass the end succeeds depends on every write beyond it, too.
    const reach = kind === 'read' && end > size ? Infinity : end;
    for (let job = this.oldest, left = started; job && left > 0; job = job.next, left--) {
      const reading = job.kind === 'read';
      const overlaps = job.start < reach && (start < job.end || (reading && job.end > size));
      if (overlaps && job.error === undefined && !(reading && kind === 'read')) return false;
    }
    return true;
  }

  private start(job: Job): void {
    let starting = true;
    const finish: Done<unknown> = (error, value) => {
      if (starting || job !== this.oldest) job.context ??= captureContext();
      if (starting) return callInMicrotask(() => finish(error, value));
      job.error = error;
      job.value = value;
      if (!error && job.kind !== 'del' && job.end > Math.max(job.start, this.size))
        this.size = job.end;
      this.answer();
    };
    try {
      job.work(finish);
    } catch (error) {
      finish(error as Error);
    }
    starting = false;
  }

  private answer(): void {
    for (let job = this.oldest; job && job.error !== undefined; job = this.oldest) {
      this.oldest = job.next;
      if (!job.next) this.newest = undefined;
      // The link is cut, so that an old job that awaits collection can't keep later ones out of the young space.
      job.next = undefined;
      this.started--;
      if (job.kind === 'read') this.reads--;
      const { context, done, error, value } = job;
      if (context) context.runInAsyncScope(callGuarded, undefined, done, error, value);
      else callGuarded(done, error, value);
    }
    if (this.waiting) this.admit();
  }
}
