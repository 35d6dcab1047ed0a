import { now } from '../support/host.js';
import type { HttpError } from './errors.js';
import { backoff, isTransient, retryAfterOf } from './failures.js';
import { LONGEST_RETRY_AFTER, RECOVERY_TIME } from './tuning.js';

/** A request that has failed. */
export interface FailedRequest {
  readonly error: HttpError;
  /** The request's number, and whether it brought any bytes. */
  readonly attempt: number;
  readonly broughtBytes: boolean;
  /** Whether it was the slicer's only request for all of its life, and how many others are in flight now. */
  readonly wasAlone: boolean;
  readonly othersInFlight: number;
  /** The number of the last request before the oldest read that waits for this one. `Infinity` if none waits. */
  readonly since: number;
}

/**
 * Decides how many requests a slicer may have in flight, when the next may start, and when to give up.
 *
 * A request that fails beside others is pushback: the server may only want fewer. That lowers the
 * limit, and spends no retry. A request that fails alone spends one. Retries are counted for the
 * slicer and not for each request, so a hundred waiting reads don't take a hundred rounds to fail.
 */
export class Throttle {
  private loweredLimit = Infinity;
  /** When the limit is restored. It is `Infinity` until a request has worked. */
  private recoversAt = Infinity;
  /** The numbers of the requests that have failed alone since the last one that worked. */
  private failedAttempts: number[] = [];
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

  /** Whether the last request failed. Until one works, nothing is prefetched. */
  get isFailing(): boolean {
    return this.failedAttempts.length > 0;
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
    if (this.isFailing) this.failedAttempts = [];
    this.recoversAt = Math.min(this.recoversAt, now() + RECOVERY_TIME);
  }

  /** Returns whether the request's bytes should be asked for again. */
  noteFailure(request: FailedRequest): boolean {
    const { error, attempt, since, wasAlone, broughtBytes } = request;
    // A CDN now and then answers a range with the whole object.
    const isRetryable = isTransient(error) || error.code === 'ENORANGES';
    // Some servers refuse surplus connections with 403.
    if (!isRetryable && (wasAlone || error.status !== 403)) return false;
    this.pauseFor(retryAfterOf(error));
    if (wasAlone) this.failedAttempts = [...this.failedAttempts, attempt].slice(-this.retries - 1);
    const failures = this.failedAttempts.filter((failed) => failed > since).length;
    if (failures > this.retries) {
      // The other reads that have waited as long get one attempt each, so let those be made together.
      this.loweredLimit = Infinity;
      return false;
    }
    if (!wasAlone) this.lowerLimit(request.othersInFlight);
    else if (!broughtBytes) this.pauseFor(backoff(Math.max(1, failures)));
    return true;
  }

  private lowerLimit(othersInFlight: number): void {
    this.loweredLimit = Math.max(1, Math.min(this.limit, othersInFlight));
    this.recoversAt = Infinity;
  }

  private pauseFor(time: number): void {
    if (time > this.pauseLeft) this.resumesAt = now() + time;
  }
}
