import { whenAborted } from '../support/abort.js';
import { ignore } from '../support/async.js';
import { isBytes } from '../support/buffers.js';
import {
  fetchDisablesCompressionForRanges,
  makeController,
  NativePromise,
  startTimer,
  type Timer,
  util,
} from '../support/host.js';
import { type BodyReader, cancelBody, readerOf } from './body-reader.js';
import { badResponse, badStatus, type HttpError, networkFailed, timedOut } from './errors.js';
import { diagnose, markPermanent, withRetryAfter } from './failures.js';
import type { FetchResponse, Settings, Target } from './options.js';

/** Whoever a request is made for. */
export interface Requester {
  readonly signal: AbortSignal | undefined;
  /** Whether a read is waiting for the request. Otherwise the request doesn't time out. */
  readonly isAwaited: boolean;
}

/**
 * Adds `Range`, and turns compression off. If `fetch` does that itself, a second header would break
 * a signature.
 */
function withRange(given: Record<string, string>, range: string): Record<string, string> {
  const headers = { ...given, range: `bytes=${range}` };
  const isImplied = fetchDisablesCompressionForRanges() && !('accept-encoding' in given);
  return isImplied ? headers : { ...headers, 'accept-encoding': 'identity' };
}

/**
 * One request and its response. Each wait in it ends at a timeout or an abort, whatever `fetch`
 * does.
 */
export class Exchange {
  /** The caller's URL, which errors name. Where a redirect leads may be a secret. */
  readonly url: URL;
  status: number | undefined = undefined;
  /** Whether the body has come to a regular end. */
  hasEnded = false;
  private response: FetchResponse | undefined = undefined;
  private reader: BodyReader | undefined = undefined;
  private isClosed = false;
  private readonly controller = makeController();
  private readonly timer: Timer;
  private readonly unwatch: () => void = ignore;
  private abortReason: Error | undefined = undefined;
  /** Rejects the wait that is running, if one is. */
  private interrupt: ((reason: Error) => void) | undefined = undefined;

  constructor(
    private readonly settings: Settings,
    private readonly target: Target,
    private readonly requester: Requester,
  ) {
    this.url = settings.target.url;
    this.timer = startTimer(settings.timeout, () => this.onSilence());
    this.unwatch = whenAborted(requester.signal, (reason) => {
      this.abortReason = reason;
      this.interrupt?.(reason);
      this.close();
    });
  }

  /** Resolves once the headers have come. */
  async send(range: string | undefined): Promise<void> {
    const { url } = this.target;
    const { send } = this.settings;
    const { signal } = this.controller;
    const headers = range ? withRange(this.target.headers, range) : { ...this.target.headers };
    const response = await this.wait(async () => {
      const answer = await send(url.href, { headers, redirect: 'manual', signal });
      if (this.isClosed) cancelBody(answer?.body);
      return answer;
    });
    if (typeof response?.headers?.get !== 'function') throw badResponse(this, 'no headers');
    this.response = response;
    this.status = response.status;
    if (this.status === 0) throw badResponse(this, 'a redirect that fetch has hidden');
  }

  header(name: string): string | undefined {
    return this.response?.headers.get(name) || undefined;
  }

  /** The error for a response whose status is not one of those expected. */
  statusError(): HttpError {
    return withRetryAfter(badStatus(this), this.header('retry-after'));
  }

  /** The next chunk of the body, or `undefined` at its end. A chunk is valid until the next call. */
  async next(): Promise<Uint8Array | undefined> {
    this.reader ??= readerOf(this.response?.body);
    const { reader } = this;
    if (!reader) throw badResponse(this, 'a body that is no stream');
    const { done, value } = await this.wait(() => reader.read());
    this.hasEnded = Boolean(done);
    if (done) return undefined;
    if (!isBytes(value)) throw badResponse(this, 'a body that is not bytes');
    return value;
  }

  /** Closes the connection, unless the body was read to its end. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.timer.stop();
    this.unwatch();
    if (this.hasEnded) return;
    cancelBody(this.response?.body, this.reader);
    this.controller.abort();
  }

  /** Starts the timeout anew. Only one wait runs at a time. */
  private wait<T>(start: () => PromiseLike<T>): Promise<T> {
    return new NativePromise((resolve, reject) => {
      if (this.abortReason) throw this.abortReason;
      this.interrupt = reject;
      this.timer.restart();
      const settle = (value: T): void => {
        this.interrupt = undefined;
        resolve(value);
      };
      const started = new NativePromise<T>((adopt) => adopt(start()));
      started.then(settle, (cause) => reject(this.networkError(cause)));
    });
  }

  private onSilence(): void {
    if (!this.interrupt) return;
    if (this.requester.isAwaited) this.interrupt(timedOut(this, this.settings.timeout));
    else this.timer.restart();
  }

  /** Keeps the error of `fetch` as the cause only if it shows no secret. Some of them quote the URL. */
  private networkError(cause: unknown): Error {
    const { why, isPermanent, status = this.status } = diagnose(cause);
    const error = networkFailed({ url: this.url, status }, why);
    if (isPermanent) markPermanent(error);
    const shown = util.inspect(cause, { depth: 5, maxStringLength: Infinity });
    const { url, headers } = this.target;
    const secrets = [...url.search.slice(1).split('&'), ...Object.values(headers)];
    const isSafe = secrets.every((secret) => !secret || !shown.includes(secret));
    return isSafe ? Object.assign(error, { cause }) : error;
  }
}
