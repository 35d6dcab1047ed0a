// Whether a response holds the bytes that were asked for, of the version that was opened.
import { badResponse, rangeIgnored, replaced } from './errors.js';
import type { Exchange } from './exchange.js';

export interface Version {
  readonly size: number;
  readonly etag: string | undefined;
  readonly lastModified: string | undefined;
}

/** The bytes that a response says it has. The `size` is `NaN` if the server doesn't tell it. */
export interface Span {
  readonly start: number;
  readonly end: number;
  readonly size: number;
}

export const versionOf = (response: Exchange, size: number): Version => ({
  size,
  etag: response.header('etag'),
  lastModified: response.header('last-modified'),
});

/**
 * What `Content-Range` says, if it makes sense. Some servers leave out the unit, or put `=` after
 * it.
 */
export function spanOf(response: Exchange): Span | undefined {
  const pattern = /^(?:bytes[ =:]*)?(\d+) *- *(\d+) *\/ *(\d+|\*)$/i;
  const [, first, last, total] = pattern.exec(response.header('content-range') ?? '') ?? [];
  const span = { start: Number(first), end: Number(last) + 1, size: Number(total) };
  const bound = total === '*' ? Number.MAX_SAFE_INTEGER : span.size;
  const isSane = span.start < span.end && span.end <= bound && Number.isSafeInteger(bound);
  return isSane ? span : undefined;
}

/** The `Content-Length`, or `NaN` if there is none. */
export const statedLength = (response: Exchange): number =>
  Number(response.header('content-length'));

/**
 * Whether `fetch` may have decoded the body. It leaves other codings alone, such as the `UTF-8` of
 * a mislabelled object.
 */
export const isCompressed = (response: Exchange): boolean =>
  /(^|,)\s*((x-)?gzip|deflate|br|zstd)\s*(,|$)/i.test(response.header('content-encoding') ?? '');

/**
 * Checks the headers of a response to the range from `start` to `end`, and returns the span that
 * its body has.
 */
export function checkRange(
  response: Exchange,
  start: number,
  end: number,
  check: VersionCheck,
): Span {
  const { status } = response;
  const { size } = check.version;
  // No range is asked for that the version lacks, so 416 says that the object has shrunk. A 412
  // answers a condition in the caller's own headers.
  if (status === 412 || status === 416) throw replaced(response);
  if (status !== 200 && status !== 206) throw response.statusError();
  if (status === 200) {
    // Compression changes the ETag and the length too, which is no change of the object.
    if (isCompressed(response) || response.header('content-range')) throw rangeIgnored(response);
    check.assertSame(response, statedLength(response));
    // A server may answer a range that covers the whole object with the object itself.
    if (end - start < size) throw rangeIgnored(response);
    return { start, end, size };
  }
  if (isCompressed(response)) throw badResponse(response, 'a compressed range');
  const span = spanOf(response);
  check.assertSame(response, span?.size ?? Number.NaN);
  // Some servers send less than was asked for, and some ignore the range's end and send all the rest.
  if (span?.start !== start || (span.end > end && span.end !== size)) throw wrongRange(response);
  return span;
}

export const wrongRange = (response: Exchange): Error =>
  badResponse(response, 'a Content-Range that is missing or not the one asked for');

/** Compares responses with the version that was opened. */
export class VersionCheck {
  constructor(
    readonly version: Version,
    private readonly comparesValidators: boolean,
  ) {}

  /** @param size The object's size according to the response, or `NaN`. */
  assertSame(response: Exchange, size: number): void {
    if (!this.isSame(versionOf(response, size))) throw replaced(response);
  }

  private isSame(seen: Version): boolean {
    const { size, etag, lastModified } = this.version;
    if (!Number.isNaN(seen.size) && seen.size !== size) return false;
    if (!this.comparesValidators) return true;
    if (etag) return opaque(seen.etag) === opaque(etag);
    return !lastModified || seen.lastModified === lastModified;
  }
}

/** Some of a CDN's servers mark an ETag as weak, and others don't. */
const opaque = (etag: string | undefined): string | undefined => etag?.replace(/^W\//, '');
