import type { ReaderSlicerOptions } from '../reader-slicer.js';
import { outOfRange, unsupported, wrongType } from '../support/errors.js';
import { hostFetch, NodeBuffer, parseUrl } from '../support/host.js';
import { toSize } from '../support/range.js';
import { badHeaders, badUrl } from './errors.js';
import { DEFAULTS } from './tuning.js';

/** What `openUrl()` passes to `fetch`. */
export interface FetchOptions {
  headers: Record<string, string>;
  redirect: 'manual';
  signal: AbortSignal;
}

/** What `openUrl()` needs of a response. The body is a web stream, or any async iterable of bytes. */
export interface FetchResponse {
  readonly status: number;
  readonly headers: { get(name: string): string | null };
  readonly body: object | null;
}

/** The options of `openUrl()`. */
export interface OpenUrlOptions extends ReaderSlicerOptions {
  /** Sent with every request, but not to another origin after a redirect. */
  headers?: Record<string, string> | Iterable<readonly [string, string]> | undefined;
  /** Makes each request, for a proxy, an agent or signing. Default: the global `fetch`. */
  fetch?: ((url: string, options: FetchOptions) => PromiseLike<FetchResponse>) | undefined;
  /** The most requests in flight. Fewer are made if the server pushes back. Default: 32. */
  concurrency?: number | undefined;
  /** How often a request is sent again after a transient failure. Default: 3. */
  retries?: number | undefined;
  /**
   * The most milliseconds that a request may go without a byte, while a read waits for it. Default:
   * 30,000.
   */
  timeout?: number | undefined;
  /**
   * Compare each response's ETag or date with the first. With `false`, only the size is compared.
   * Default: `true`.
   */
  detectChanges?: boolean | undefined;
  /**
   * If the server serves no ranges, an object of up to this many bytes is fetched into memory.
   * Default: 0.
   */
  maxDownload?: number | undefined;
  /** Stops the opening with an `AbortError`. It has no effect after that. */
  signal?: AbortSignal | undefined;
}

/** Where a request goes, with the caller's headers if they may go there. */
export interface Target {
  readonly url: URL;
  readonly headers: Record<string, string>;
}

export interface Settings {
  readonly target: Target;
  readonly send: NonNullable<OpenUrlOptions['fetch']>;
  readonly concurrency: number;
  readonly retries: number;
  readonly timeout: number;
  readonly detectChanges: boolean;
  readonly maxDownload: number;
}

/** A timer that is set for longer fires at once. */
const LONGEST_TIMER = 2 ** 31 - 1;
/** What HTTP allows in a header. */
const NAME = /^[\w!#$%&*+.^`|~\x27-]+$/;
const VALUE = /^[\t -~\x80-\xff]*$/;

export function toSettings(url: unknown, options: OpenUrlOptions): Settings {
  const timeout = options.timeout ?? DEFAULTS.timeout;
  if (typeof timeout !== 'number' || !(timeout > 0)) {
    throw outOfRange('timeout', 'a number of milliseconds above 0', timeout);
  }
  if (!options.fetch && !hostFetch()) throw unsupported('there is no global fetch', 'open');
  // The global one is looked up at each request, so that mocks and tracers apply.
  const send = options.fetch ?? ((...args) => (hostFetch() as Settings['send'])(...args));
  if (typeof send !== 'function') throw wrongType('fetch', 'a function', send);
  const parsed = toHttpUrl(url);
  if (!parsed) throw badUrl();
  return {
    target: targetOf(parsed, toHeaders(options.headers ?? {})),
    send,
    concurrency: toSize('concurrency', options.concurrency ?? DEFAULTS.concurrency),
    retries: toCount('retries', options.retries ?? DEFAULTS.retries),
    timeout: Math.min(timeout, LONGEST_TIMER),
    detectChanges: Boolean(options.detectChanges ?? true),
    maxDownload: toCount('maxDownload', options.maxDownload ?? 0),
  };
}

function toCount(name: string, value: number): number {
  if ((Number.isInteger(value) || value === Infinity) && value >= 0) return value;
  throw outOfRange(name, 'an integer of at least 0', value);
}

export function toHttpUrl(text: unknown, base?: URL): URL | undefined {
  const url = parseUrl(text, base);
  return url?.protocol === 'http:' || url?.protocol === 'https:' ? url : undefined;
}

/** Moves a user and a password into a header, since `fetch` refuses them in a URL. */
export function targetOf(url: URL, given: Record<string, string>): Target {
  const headers = { ...given };
  if (url.username || url.password) {
    const decoded = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, (_, hex) =>
      String.fromCharCode(Number.parseInt(hex, 16)),
    );
    headers.authorization ??= `Basic ${NodeBuffer.from(decoded, 'latin1').toString('base64')}`;
    url.username = url.password = '';
  }
  return { url, headers };
}

/** Takes what `Headers` takes. That class may be missing, and its errors quote a value. */
function toHeaders(given: unknown): Record<string, string> {
  if (typeof given !== 'object' || given === null) throw badHeaders();
  const pairs =
    Symbol.iterator in given ? Array.from(given as Iterable<unknown>) : Object.entries(given);
  const headers = new Map<string, string>();
  for (const pair of pairs) {
    if (!Array.isArray(pair) || pair[1] === undefined) throw badHeaders();
    const name = String(pair[0]).toLowerCase();
    const value = String(pair[1]).trim();
    if (!NAME.test(name) || !VALUE.test(value) || name === 'range') throw badHeaders();
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value);
  }
  return Object.fromEntries(headers);
}
