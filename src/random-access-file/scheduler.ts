import { callGuarded, callInMicrotask, type Done } from '../support/async.js';
import { type Context, captureContext } from '../support/host.js';

/**
 * What a call does to the bytes from `start` to `end`. An 'exclusive' call conflicts with every
 * other.
 */
export type Kind = 'read' | 'write' | 'del' | 'exclusive';

/** Starts a call's work. It calls back once, in the async context in which it was started. */
export type Work<T = void> = (done: Done<T>) => void;

interface Job {
  kind: Kind;
  start: number;
  end: number;
  /** `undefined` if the caller of `tryStartRead()` does the work. */
  work: Work<unknown> | undefined;
  done: Done<unknown>;
  /**
   * The caller's async context. It is captured only if the job's start or its answer has to wait,
   * because only then does it run from another job's callback.
   */
  context: Context | undefined;
  /** `undefined` until the work has finished, and `null` if it succeeded. */
  error: Error | null | undefined;
  value: unknown;
  next: Job | undefined;
}

/**
 * The most jobs that are started and not yet answered. This is enough to keep the thread pool busy,
 * and bounds the search for conflicts.
 */
const MAX_STARTED = 128;

/**
 * Runs calls concurrently, with the same results as if they ran one at a time. Calls start in order and
 * are answered in order, and each waits for the earlier calls that it conflicts with.
 */
export class Scheduler {
  /** While this is `false`, each job is exclusive, since it may have to open the file. */
  isOpen = false;
  /**
   * The jobs form one linked list. Those before `firstWaiting` have started, and are not answered
   * yet.
   */
  private oldest: Job | undefined = undefined;
  private firstWaiting: Job | undefined = undefined;
  private newest: Job | undefined = undefined;
  /** How many jobs have started and are not answered yet, and how many of those are reads. */
  private started = 0;
  private reads = 0;
  /** A length that the file is known to have reached. */
  private knownSize = 0;

  run<T>(kind: Kind, start: number, end: number, work: Work<T>, done: Done<T>): void {
    const job = this.add(kind, start, end, work, done);
    if (!this.firstWaiting) {
      this.firstWaiting = job;
      this.startWaitingJobs();
    }
    if (this.firstWaiting) job.context = captureContext();
  }

  /**
   * Adds a read as already started, or returns `undefined` if it might have to wait. The caller does
   * the work, and then finishes the job once, in the read's async context.
   */
  tryStartRead(start: number, end: number, done: Done<Buffer>): Job | undefined {
    const { started } = this;
    const mustWait = this.firstWaiting || this.reads < started || started >= MAX_STARTED;
    if (mustWait || !this.isOpen) return undefined;
    this.started++;
    this.reads++;
    return this.add('read', start, end, undefined, done);
  }

  /** Records a job's result, and answers the job as soon as all earlier jobs are answered. */
  finish(job: Job, error: Error | null, value?: unknown): void {
    job.error = error;
    job.value = value;
    if (!error && job.kind !== 'del' && job.end > Math.max(job.start, this.knownSize))
      this.knownSize = job.end;
    if (job !== this.oldest) job.context ??= captureContext();
    this.answerFinishedJobs();
  }

  /** For work that has finished synchronously, since no callback may run inside its own call. */
  finishInMicrotask(job: Job, error: Error | null, value?: unknown): void {
    job.context ??= captureContext();
    callInMicrotask(() => this.finish(job, error, value));
  }

  private add<T>(
    kind: Kind,
    start: number,
    end: number,
    work: Work<T> | undefined,
    done: Done<T>,
  ): Job {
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
    return job;
  }

  private startWaitingJobs(): void {
    for (
      let job = this.firstWaiting;
      job && (this.started === 0 || this.canStart(job));
      job = this.firstWaiting
    ) {
      this.firstWaiting = job.next;
      this.started++;
      if (!this.isOpen) Object.assign(job, { kind: 'exclusive', end: 0 });
      if (job.kind === 'exclusive') this.knownSize = 0;
      if (job.kind === 'read') this.reads++;
      if (job.context) job.context.runInAsyncScope(this.start, this, job);
      else this.start(job);
    }
  }

  private canStart({ kind, start, end }: Job): boolean {
    const { started, reads, knownSize } = this;
    if (kind === 'exclusive' || this.oldest?.kind === 'exclusive' || started >= MAX_STARTED)
      return false;
    if (kind === 'read' && reads === started) return true;
    // A write further on may grow the file, so a read that may pass the end conflicts with that
    // write too. Likewise, a new write conflicts with a running read that may pass the end.
    const conflictEnd = kind === 'read' && end > knownSize ? Infinity : end;
    for (let job = this.oldest, left = started; job && left > 0; job = job.next, left--) {
      const isRead = job.kind === 'read';
      const overlaps =
        job.start < conflictEnd && (start < job.end || (isRead && job.end > knownSize));
      if (overlaps && job.error === undefined && !(isRead && kind === 'read')) return false;
    }
    return true;
  }

  private start(job: Job): void {
    let isStarting = true;
    const finish: Done<unknown> = (error, value) => {
      if (isStarting) this.finishInMicrotask(job, error, value);
      else this.finish(job, error, value);
    };
    try {
      job.work?.(finish);
    } catch (error) {
      finish(error as Error);
    }
    isStarting = false;
  }

  private answerFinishedJobs(): void {
    for (let job = this.oldest; job && job.error !== undefined; job = this.oldest) {
      this.oldest = job.next;
      if (!job.next) this.newest = undefined;
      // A dead job in V8's old generation would otherwise keep all later jobs alive until a full
      // collection.
      job.next = undefined;
      this.started--;
      if (job.kind === 'read') this.reads--;
      const { context, done, error, value } = job;
      if (context) context.runInAsyncScope(callGuarded, undefined, done, error, value);
      else callGuarded(done, error, value);
    }
    if (this.firstWaiting) this.startWaitingJobs();
  }
}
