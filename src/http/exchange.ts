import { whenAborted } from '../support/abort.js';
import { ignore } from '../support/async.js';
import { allocate, isBytes, type OwnBuffer } from '../support/buffers.js';
import { codeOf } from '../support/errors.js';
import { makeController, NativePromise, startTimer, type Timer, util } from '../support/host.js';
import { badResponse, networkFailed, timedOut } from './errors.js';
import type { FetchResponse, Settings, Target } from './options.js';

/** One request and its answer. Each wait in it ends at a timeout or an abort, whatever `fetch` does. */
export class Exchange {
  /** The URL that errors name. Where a redirect leads may be a secret. */
  readonly url: URL;
  status: number | undefined = undefined;
  private response: FetchResponse | undefined = undefined;
  /** The body, once its reading has begun, and `'done'` after its end. */
  private body: AsyncIterator<unknown> | 'done' | undefined = undefined;
  private readonly controller = makeController();
  private readonly timer: Timer;
  private readonly unwatch: () => void;
  /** The timeout or the abort, and what tells the wait that is running. */
  private interruption: Error | undefined = undefined;
  private onInterrupt: (reason: Error) => void = ignore;

  constructor(
    private readonly settings: Settings,
    private readonly target: Target,
    signal: AbortSignal | undefined,
  ) {
    const { timeout } = settings;
    this.url = settings.target.url;
    this.timer = startTimer(timeout, () => this.interrupt(timedOut(this, timeout)));
    this.unwatch = whenAborted(signal, (reason) => this.interrupt(reason));
  }

  /** Resolves once the headers have come. */
  async send(added: Record<string, string>): Promise<void> {
    const { url, headers } = this.target;
    const { send } = this.settings;
    const { signal } = this.controller;
    this.response = await this.wait(() =>
      send(url.href, { headers: { ...headers, ...added }, redirect: 'manual', signal }),
    );
    if (typeof this.response?.headers?.get !== 'function') throw badResponse(this, 'no headers');
    this.status = this.response.status;
  }

  header(name: string): string | undefined {
    return this.response?.headers.get(name) || undefined;
  }

  /** The whole body, or `undefined` as soon as it is seen to have more than `most` bytes. */
  async read(most: number): Promise<OwnBuffer | undefined> {
    const stream = this.response?.body as AsyncIterable<unknown> | null;
    const bytes = allocate(most);
    if (!stream) return bytes.subarray(0, 0);
    if (!stream[Symbol.asyncIterator]) throw badResponse(this, 'a body that is no stream');
    const body = stream[Symbol.asyncIterator]();
    this.body = body;
    for (let filled = 0; ; ) {
      const { done, value } = await this.wait(() => body.next());
      if (done) {
        this.body = 'done';
        return bytes.subarray(0, filled);
      }
      if (!isBytes(value)) throw badResponse(this, 'a body that is not bytes');
      if (value.length > most - filled) return undefined;
      bytes.set(value, filled);
      filled += value.length;
    }
  }

  /** Hangs up, unless the body was read to its end. */
  close(): void {
    const { body } = this;
    this.timer.stop();
    this.unwatch();
    if (body === 'done') return;
    const stream = this.response?.body as { cancel?(): Promise<void> } | null | undefined;
    // The caller's `fetch` may not have passed the signal on.
    (body ? body.return?.() : stream?.cancel?.())?.catch(ignore);
    this.controller.abort();
  }

  /** Starts the timeout anew. Only one wait runs at a time. */
  private wait<T>(start: () => PromiseLike<T>): Promise<T> {
    return new NativePromise((resolve, reject) => {
      if (this.interruption) throw this.interruption;
      this.onInterrupt = reject;
      this.timer.restart();
      const started = new NativePromise<T>((settle) => settle(start()));
      started.then(resolve, (cause) => reject(this.failureOf(cause)));
    });
  }

  private interrupt(reason: Error): void {
    this.interruption ??= reason;
    this.onInterrupt(reason);
  }

  /** Keeps the error of `fetch` as the cause only if it shows no secret. Some of them quote the URL. */
  private failureOf(cause: unknown): Error {
    const code = codeOf((cause as Error | undefined)?.cause) ?? codeOf(cause);
    const why = /^[a-z]\w{0,39}$/i.test(code ?? '') ? (code as string) : 'fetch gave an error';
    const error = networkFailed(this, why);
    const shown = util.inspect(cause, { depth: 5, maxStringLength: Infinity });
    const { url, headers } = this.target;
    const secrets = [...url.search.slice(1).split('&'), ...Object.values(headers)];
    const isSafe = secrets.every((secret) => !secret || !shown.includes(secret));
    return isSafe ? Object.assign(error, { cause }) : error;
  }
}
