// Learns an object's size and version. It uses GET alone, since a presigned URL refuses HEAD.
//
// The first request is for the object's last bytes, which is all that a good server needs. If the server
// mishandles that suffix range, it is asked for the first two bytes, and then for the whole object.
import { throwIfAborted, whenAborted } from '../support/abort.js';
import { EMPTY } from '../support/buffers.js';
import { NativePromise, startTimer } from '../support/host.js';
import { readExactly, readUpTo } from './body.js';
import type { Client } from './client.js';
import { badResponse, cutShort, type HttpError, noRanges } from './errors.js';
import type { Exchange } from './exchange.js';
import { backoff, isBusy, isTransient, retryAfterOf } from './failures.js';
import { SHORTEST_PREFIX, TAIL } from './tuning.js';
import {
  isCompressed,
  spanOf,
  statedLength,
  type Version,
  VersionCheck,
  versionOf,
  wrongRange,
} from './version.js';

/**
 * These refusals don't depend on the range. 404 is left out, because Nexus answers a suffix range
 * with it.
 */
const REFUSALS_OF_ANY_RANGE = [401, 403, 407, 410];

export interface Opened {
  readonly version: Version;
  readonly contentType: string | undefined;
  /** The last bytes of the object, if they came with the response. */
  readonly tail: Buffer;
  /** Whether `tail` is the whole object, from a server that can't be asked for ranges. */
  readonly isDownloaded: boolean;
}

type Use<T> = (response: Exchange) => T | Promise<T>;

const opened = (
  response: Exchange,
  size: number,
  tail: Buffer = EMPTY,
  isDownloaded = false,
): Opened => ({
  version: versionOf(response, size),
  contentType: response.header('content-type'),
  tail,
  isDownloaded,
});

/**
 * Whether the object is empty. MinIO and Azurite say so with a 206 and
 * `Content-Range: bytes 0--1/0`.
 */
const saysEmpty = (response: Exchange): boolean =>
  (response.status === 416 || response.status === 206) &&
  /^bytes (\*|0--1)\/0$/.test(response.header('content-range') ?? '');

export class Opening {
  /** How often the current request has failed. */
  private failures = 0;

  constructor(
    private readonly client: Client,
    private readonly signal: AbortSignal | undefined,
  ) {}

  async run(): Promise<Opened> {
    const found =
      (await this.askForSuffix()) ??
      (await this.request(`0-${SHORTEST_PREFIX - 1}`, (response) => this.fromPrefix(response))) ??
      (await this.request(undefined, (response) => this.fromPlainGet(response)));
    return Number.isNaN(found.version.size) ? this.withSize(found) : found;
  }

  /**
   * Some servers, such as Azurite, answer a suffix range with what looks like a transient failure. So
   * the request is repeated only if the server says that it is busy. After any other transient failure
   * this resolves to `undefined`, and the request for a prefix serves as the retry.
   */
  private async askForSuffix(): Promise<Opened | undefined> {
    try {
      return await this.request(`-${TAIL}`, fromSuffix, isBusy);
    } catch (caught) {
      const error = caught as HttpError;
      if (!isTransient(error) || isBusy(error)) throw error;
      const hasRetries = this.failures <= this.client.settings.retries;
      if (error.code === 'ETIMEDOUT' && !hasRetries) throw error;
      if (error.code === 'EHTTPSTATUS' && hasRetries) await this.pause(error);
      return undefined;
    }
  }

  private async fromPrefix(response: Exchange): Promise<Opened | undefined> {
    const { status = 0 } = response;
    const mayDownload = this.client.settings.maxDownload > 0;
    if (saysEmpty(response)) return opened(response, 0);
    if (status === 416) return undefined;
    // Deno's `fetch` decodes only the response to a plain GET.
    const isWhole = status === 200 && !response.header('content-range') && !isCompressed(response);
    if (isWhole) return this.fromWhole(response);
    if (status === 206 && !isCompressed(response)) return fromFirstBytes(response);
    // The server has no usable ranges, or it has a reason to refuse a plain GET too.
    const error = unusablePrefix(response);
    if (mayDownload && !isTransient(error) && !REFUSALS_OF_ANY_RANGE.includes(status))
      return undefined;
    throw error;
  }

  /**
   * A 416 without a size may come from an empty object in S3, or from a server without ranges. A
   * plain GET tells them apart.
   */
  private fromPlainGet(response: Exchange): Opened | Promise<Opened> {
    if (response.status === 416 && !response.header('content-range')) return opened(response, 0);
    if (response.status !== 200) throw response.statusError();
    if (response.header('content-range')) throw noRanges(response);
    return this.fromWhole(response);
  }

  /**
   * Downloads the object if `maxDownload` allows that, or if it is no longer than the prefix that
   * was asked for.
   */
  private async fromWhole(response: Exchange): Promise<Opened> {
    const most = Math.max(SHORTEST_PREFIX, this.client.settings.maxDownload);
    const length = isCompressed(response) ? Number.NaN : statedLength(response);
    const body = length > most ? undefined : await readUpTo(response, most);
    if (!body) throw noRanges(response);
    if (body.length < length) throw cutShort(response);
    return opened(response, body.length, body, true);
  }

  /**
   * Finds the size that `Content-Range` has left out. A plain GET usually states it. Otherwise it is
   * the end of an open range, provided that the server has nothing past that end.
   */
  private async withSize(found: Opened): Promise<Opened> {
    const check = new VersionCheck(found.version, this.client.settings.detectChanges);
    const ask = (range: string | undefined, sizeIn: (response: Exchange) => number) =>
      this.request(range, (response) => {
        if (response.status !== 200 && response.status !== 206) throw response.statusError();
        const size = isCompressed(response) ? Number.NaN : sizeIn(response);
        if (!Number.isNaN(size)) check.assertSame(response, Number.NaN);
        return size;
      });
    let size = await ask(undefined, (response) =>
      response.status === 200 ? statedLength(response) : Number.NaN,
    );
    if (!Number.isSafeInteger(size)) {
      size = (await ask('0-', (response) => spanOf(response)?.end ?? 0)) || 0;
      await this.request(`${size}-`, (response) => {
        if (response.status === 416 && size > 0) return;
        const error = response.statusError();
        throw isTransient(error)
          ? error
          : badResponse(response, "a range without the object's size");
      });
    }
    return { ...found, version: { ...found.version, size } };
  }

  /** Sends a request, and sends it again after a failure that `isRetried` accepts. */
  private async request<T>(
    range: string | undefined,
    use: Use<T>,
    isRetried = isTransient,
  ): Promise<T> {
    const { client, signal } = this;
    for (;;) {
      try {
        const result = await client.get(range, { signal, isAwaited: true }, async (response) => {
          const value = await use(response);
          response.close();
          return value;
        });
        this.failures = 0;
        return result;
      } catch (error) {
        throwIfAborted(signal);
        if (++this.failures > client.settings.retries || !isRetried(error as HttpError))
          throw error;
        await this.pause(error as HttpError);
      }
    }
  }

  private pause(error: HttpError): Promise<void> {
    return new NativePromise((resolve, reject) => {
      const time = Math.max(backoff(this.failures), retryAfterOf(error));
      const timer = startTimer(time, () => resolve(unwatch()));
      const unwatch = whenAborted(this.signal, (reason) => {
        timer.stop();
        reject(reason);
      });
    });
  }
}

/** Servers refuse, ignore or misread a suffix range. For those this resolves to `undefined`. */
async function fromSuffix(response: Exchange): Promise<Opened | undefined> {
  const error = response.status === 206 ? undefined : response.statusError();
  if (error && (isTransient(error) || REFUSALS_OF_ANY_RANGE.includes(response.status as number)))
    throw error;
  if (saysEmpty(response)) return opened(response, 0);
  const span = error || isCompressed(response) ? undefined : spanOf(response);
  if (!span || span.end !== span.size || span.end - span.start > TAIL) return undefined;
  try {
    return opened(response, span.size, await readExactly(response, span.end - span.start));
  } catch (failure) {
    if ((failure as HttpError).code === 'EBADRESPONSE') return undefined;
    throw failure;
  }
}

function unusablePrefix(response: Exchange): HttpError {
  if (response.status === 200) return noRanges(response);
  if (response.status !== 206) return response.statusError();
  return badResponse(response, 'a compressed range, and the object is larger than maxDownload');
}

async function fromFirstBytes(response: Exchange): Promise<Opened> {
  const span = spanOf(response);
  if (span?.start !== 0) throw wrongRange(response);
  if (span.end <= SHORTEST_PREFIX) await readExactly(response, span.end);
  // A server that ignores a range's end sends the whole object, which is left unread.
  else if (span.end !== span.size) throw wrongRange(response);
  return opened(response, span.size);
}
