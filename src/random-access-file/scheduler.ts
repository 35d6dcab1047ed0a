import { type Done, guard, soon, type Task } from '../support/async.js';

/** The bytes that a call touches, and what it does there. */
export interface Span {
  readonly kind: 'read' | 'write' | 'del';
  readonly start: number;
  readonly end: number;
}

interface Job {
  /** With none, the job runs alone. */
  span: Span | undefined;
  task: Task<unknown>;
  done: Done<unknown>;
  outcome: [error: Error | null, value: unknown] | undefined;
  next: Job | undefined;
}

/** Several times Node's thread pool. It bounds the search for a clash. */
const MAX_STARTED = 64;

/**
 * Runs calls side by side where nobody could tell that from one at a time. They start in order and
 * are answered in order, and each waits for the earlier ones that it clashes with.
 */
export class Scheduler {
  /** One list: from `oldest` the jobs that have started, and from `waiting` the rest. */
  private oldest: Job | undefined;
  private waiting: Job | undefined;
  private newest: Job | undefined;
  private started = 0;
  /** A length that the file is known to have reached. */
  private size = 0;

  /** @param isOpen A job that has to open the file runs alone. */
  constructor(private readonly isOpen: () => boolean) {}

  run<T>(span: Span | undefined, task: Task<T>, done: Done<T>): void {
    const job = { span, task, done, outcome: undefined, next: undefined } as Job;
    if (this.oldest && this.newest) this.newest.next = job;
    this.oldest ??= job;
    this.waiting ??= job;
    this.newest = job;
    this.admit();
  }

  private admit(): void {
    for (let job = this.waiting; job && this.mayStart(job); job = this.waiting) {
      this.waiting = job.next;
      this.started++;
      if (!this.isOpen()) job.span = undefined;
      if (!job.span) this.size = 0;
      this.start(job);
    }
  }

  private mayStart({ span }: Job): boolean {
    if (this.started === 0) return true;
    if (!span || this.started >= MAX_STARTED) return false;
    for (let job = this.oldest, left = this.started; job && left > 0; job = job.next, left--) {
      if (!job.span || (!job.outcome && this.clash(span, job.span))) return false;
    }
    return true;
  }

  private clash(a: Span, b: Span): boolean {
    return a.start < this.reach(b, a) && b.start < this.reach(a, b);
  }

  /** Whether a read that may pass the end succeeds depends on every write beyond it, too. */
  private reach(span: Span, other: Span): number {
    const depends = span.kind === 'read' && other.kind === 'write' && span.end > this.size;
    return depends ? Infinity : span.end;
  }

  private start(job: Job): void {
    let starting = true;
    const finish: Done<unknown> = (error, value) => {
      if (starting) return soon(finish, error, value);
      job.outcome = [error, value];
      const { span } = job;
      if (!error && span && span.kind !== 'del' && span.end > span.start) {
        this.size = Math.max(this.size, span.end);
      }
      for (let first = this.oldest; first?.outcome; first = this.oldest) {
        this.oldest = first.next;
        this.started--;
        if (!this.oldest) this.newest = undefined;
        guard(first.done, first.outcome[0], first.outcome[1]);
      }
      this.admit();
    };
    try {
      job.task(finish);
    } catch (error) {
      finish(error as Error);
    }
    starting = false;
  }
}
