// What a failed request says about the next one: whether it is worth sending, and how soon.
import { codeOf } from '../support/errors.js';
import { timeUntil } from '../support/host.js';
import { type HttpError, proxyRefusal } from './errors.js';
import { BUSY_BACKOFFS, FIRST_BACKOFF, LONGEST_BACKOFF, LONGEST_RETRY_AFTER } from './tuning.js';

/** These say that the server lacks something, and will say so again. */
const PERMANENT_5XX = [501, 505, 506, 508, 510, 511];
/** These say that the server is busy, whatever it was asked for. */
const BUSY = [408, 429, 503];
/** The codes of a bad certificate or handshake, and of a request that `fetch` won't send. */
const PERMANENT_CODE =
  /CERT|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$|^ERR_(SSL|TLS)_\w*(VERSION|PROTOCOL)|^UND_ERR_(INVALID_ARG|NOT_SUPPORTED)$/;

/** The network errors that are not transient. Their `code` is `ENETWORK` too. */
const permanentErrors = new WeakSet<object>();
/** The milliseconds that an error's response asked for in `Retry-After`. */
const requestedPauses = new WeakMap<object, number>();

export function isTransient(error: HttpError): boolean {
  const { code, status = 0 } = error;
  if (code === 'ENETWORK') return !permanentErrors.has(error);
  if (code !== 'EHTTPSTATUS') return code === 'ETIMEDOUT';
  return isTransientStatus(status);
}

const isTransientStatus = (status: number): boolean =>
  BUSY.includes(status) || (status >= 500 && !PERMANENT_5XX.includes(status));

export const isBusy = ({ status = 0 }: HttpError): boolean => BUSY.includes(status);

export function markPermanent(error: HttpError): HttpError {
  permanentErrors.add(error);
  return error;
}

export function withRetryAfter(error: HttpError, header = ''): HttpError {
  const time = /^\d+$/.test(header) ? 1000 * Number(header) : timeUntil(header);
  if (time > 0) requestedPauses.set(error, Math.min(LONGEST_RETRY_AFTER, time));
  return error;
}

export const retryAfterOf = (error: HttpError): number => requestedPauses.get(error) ?? 0;

/** Keeps clients that failed together from returning together. */
const withJitter = (time: number): number => time * (1 - Math.random() / 4);

export const backoff = (retry: number): number =>
  Math.min(LONGEST_BACKOFF, withJitter(FIRST_BACKOFF * 2 ** (retry - 1)));

export const busyBackoff = (retry: number): number =>
  withJitter(BUSY_BACKOFFS[retry - 1] ?? LONGEST_BACKOFF);

interface Diagnosis {
  readonly why: string;
  readonly isPermanent: boolean;
  /** The status of a proxy that has refused the request. */
  readonly status?: number;
}

/** Explains a rejection of `fetch` without quoting it, since its message may hold the URL. */
export function diagnose(rejection: unknown): Diagnosis {
  const causes: Error[] = [];
  for (let cause = rejection; cause && causes.length < 5; cause = (cause as Error).cause) {
    causes.push(cause as Error);
  }
  const says = (pattern: RegExp): boolean => causes.some(({ message }) => pattern.test(message));
  const status = proxyStatusIn(causes);
  if (status) return { why: proxyRefusal(status), isPermanent: !isTransientStatus(status), status };
  // Deno's errors have no code.
  if (says(/invalid peer certificate/)) return { why: 'a bad certificate', isPermanent: true };
  if (says(/^bad port$/)) return { why: 'fetch refuses this port', isPermanent: true };
  const codes = causes.map(codeOf).filter((code) => /^[a-z]\w{0,39}$/i.test(code ?? ''));
  const why = codes[codes.length - 1] ?? 'fetch gave an error';
  return { why, isPermanent: PERMANENT_CODE.test(why) };
}

/** The status with which a proxy has refused a request, if the chain of errors shows one. */
function proxyStatusIn(causes: Error[]): number | undefined {
  // Node's `fetch` turns a 407 into a cause that is empty. A proxy's agent names the status instead.
  const [outer, inner] = causes;
  const isEmpty = inner?.name === 'Error' && inner.message === '' && !codeOf(inner) && !inner.cause;
  if (outer?.message === 'fetch failed' && isEmpty) return 407;
  for (const { message } of causes) {
    const match = /^Proxy response \((\d{3})\)/.exec(message);
    if (match) return Number(match[1]);
  }
  return undefined;
}
