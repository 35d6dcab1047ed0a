import { now } from '../support/host.js';
import type { HttpError } from './errors.js';
import { backoff, busyBackoff, isBusy, isTransient, retryAfterOf } from './failures.js';
import { LONGEST_RETRY_AFTER, RECOVERY_TIME } from './tuning.js';

/** A request that has failed. */
export interface FailedRequest {
  readonly error: HttpError;
  /** The request's number, where its missing bytes start, and whether it brought any bytes. */
  readonly attempt: number;
  readonly start: number;
  readonly broughtBytes: boolean;
  /**
   * Whether it was the slicer's only request for all of its life, and how many others are in flight
   * now.
   */
  readonly wasAlone: boolean;
  readonly othersInFlight: number;
  /**
   * How many requests had started when the oldest waiting read began. It is `Infinity` if no read
   * waits.
   */
  readonly attemptsBeforeOldestRead: number;
}

/**
 * Whether `earlier` counts against the retries of `request`. It must have started after the oldest
 * waiting read began, and have the same offset or the same code and status. Counting failures across
 * offsets lets all the reads of a dead server fail after one round of retries.
 */
function countsAgainst(earlier: FailedRequest, request: FailedRequest): boolean {
  const isSameKind =
    earlier.error.code === request.error.code && earlier.error.status === request.error.status;
  return (
    earlier.attempt > request.attemptsBeforeOldestRead &&
    (earlier.start === request.start || isSameKind)
  );
}

/**
 * Decides how many requests a slicer may have in flight, when the next may start, and when to give up.
 *
 * A request that fails beside others is pushback: the server may only want fewer. That lowers the
 * limit, and spends no retry. A request that fails alone spends one.
 */
export class Throttle {
  private loweredLimit = Infinity;
  /** When the limit is restored. It is `Infinity` until a request has worked. */
  private recoversAt = Infinity;
  /** The requests that have failed alone since the last one that worked. */
  private failures: FailedRequest[] = [];
  /** No request may start before this time. */
  private resumesAt = 0;

  constructor(
    private readonly concurrency: number,
    private readonly retries: number,
  ) {}

  /** The most requests in flight. */
  get limit(): number {
    return this.isPushedBack ? this.loweredLimit : this.concurrency;
  }

  get isPushedBack(): boolean {
    return this.loweredLimit < Infinity && now() < this.recoversAt;
  }

  /**
   * Whether a request has failed alone since the last one that worked. Nothing is prefetched
   * meanwhile.
   */
  get isFailing(): boolean {
    return this.failures.length > 0;
  }

  /** The milliseconds until a request may start. The bound guards against a clock that was set back. */
  get pauseLeft(): number {
    return this.resumesAt && Math.max(0, Math.min(LONGEST_RETRY_AFTER, this.resumesAt - now()));
  }

  endPause(): void {
    this.resumesAt = 0;
  }

  /** A response has brought bytes. */
  noteProgress(): void {
    if (this.isFailing) this.failures = [];
    this.recoversAt = Math.min(this.recoversAt, now() + RECOVERY_TIME);
  }

  /** Returns whether the request's bytes should be asked for again. */
  noteFailure(request: FailedRequest): boolean {
    const { error, wasAlone, broughtBytes } = request;
    // A CDN now and then answers a range with the whole object.
    const isRetryable = isTransient(error) || error.code === 'ENORANGES';
    if (!isRetryable && !this.mayBeSurplus(request)) return false;
    this.pauseFor(retryAfterOf(error));
    if (wasAlone) this.failures = [...this.failures, request].slice(-this.retries - 1);
    const failures = this.failures.filter((earlier) => countsAgainst(earlier, request)).length;
    if (failures > this.retries) {
      // Restoring the concurrency lets the other waiting reads time out in parallel.
      if (error.code === 'ETIMEDOUT') this.loweredLimit = Infinity;
      return false;
    }
    if (!wasAlone) this.lowerLimit(request.othersInFlight);
    else if (failures > 0 && !broughtBytes) {
      this.pauseFor(isBusy(error) ? busyBackoff(failures) : backoff(failures));
    }
    return true;
  }

  /**
   * Some servers and proxies refuse surplus connections with 403. One that has just done so may refuse a
   * lone request too, because it still counts the connection of the request before. That gets one retry.
   */
  private mayBeSurplus({ error, wasAlone }: FailedRequest): boolean {
    return error.status === 403 && (!wasAlone || (this.isPushedBack && !this.isFailing));
  }

  private lowerLimit(othersInFlight: number): void {
    this.loweredLimit = Math.max(1, Math.min(this.limit, othersInFlight));
    this.recoversAt = Infinity;
  }

  private pauseFor(time: number): void {
    if (time > this.pauseLeft) this.resumesAt = now() + time;
  }
}
