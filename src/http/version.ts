// Whether an answer holds the bytes that were asked for, of the version that was opened.
import type { OwnBuffer } from '../support/buffers.js';
import { badResponse, badStatus, networkFailed, noRanges, replaced } from './errors.js';
import type { Exchange } from './exchange.js';

export interface Version {
  readonly size: number;
  readonly etag: string | undefined;
  readonly modified: string | undefined;
}

/** The bytes that an answer says it has. The `size` is `NaN` if the server doesn't tell it. */
export interface Span {
  readonly start: number;
  readonly end: number;
  readonly size: number;
}

export const versionOf = (answer: Exchange, size: number): Version => ({
  size,
  etag: answer.header('etag'),
  modified: answer.header('last-modified'),
});

/** Only a strong ETag in quotes can be a condition. A server may refuse any other, changed or not. */
export const conditionsFor = ({ etag = '' }: Version): Record<string, string> =>
  /^"[^"]*"$/.test(etag) ? { 'if-match': etag } : {};

/** What `Content-Range` says, if it makes sense. */
export function spanOf(answer: Exchange): Span | undefined {
  const [, first, last, total] =
    /^bytes[ =](\d+)-(\d+)\/(\d+|\*)$/i.exec(answer.header('content-range') ?? '') ?? [];
  const span = { start: Number(first), end: Number(last) + 1, size: Number(total) };
  const bound = total === '*' ? Number.MAX_SAFE_INTEGER : span.size;
  const isSane = span.start < span.end && span.end <= bound && Number.isSafeInteger(bound);
  return isSane ? span : undefined;
}

/** `NaN` if there is none. */
export const statedLength = (answer: Exchange): number => Number(answer.header('content-length'));

const isEncoded = (answer: Exchange): boolean =>
  !/^identity$/i.test(answer.header('content-encoding') ?? 'identity');

/** Resolves to the bytes from `start` to `end`, or to the first of them if the server sends fewer. */
export async function bytesIn(answer: Exchange, version: Version, start: number, end: number) {
  const { status } = answer;
  // No range is asked for that the version lacks, so 416 says that the object has shrunk.
  if (status === 412 || status === 416) throw replaced(answer);
  if (status !== 200 && status !== 206) throw badStatus(answer);
  // An encoding changes the ETag and the length too, which is no change of the object.
  if (isEncoded(answer)) throw status === 200 ? noRanges(answer) : encoded(answer);
  if (status === 200 && answer.header('content-range')) throw noRanges(answer);
  const span = spanOf(answer);
  const size = status === 200 ? statedLength(answer) : (span?.size ?? Number.NaN);
  if (!isSame(version, versionOf(answer, size))) throw replaced(answer);
  if (status === 200) {
    // A server may answer a range that covers the whole object with the object itself.
    if (end - start < version.size) throw noRanges(answer);
    return bodyOf(answer, version.size);
  }
  if (span?.start !== start || span.end > end) throw wrongRange(answer);
  return bodyOf(answer, span.end - start);
}

/** Resolves to a body that has exactly `length` bytes, as the server sent them. */
export async function bodyOf(answer: Exchange, length: number): Promise<OwnBuffer> {
  if (isEncoded(answer)) throw encoded(answer);
  const fits = answer.header('content-length') === undefined || statedLength(answer) === length;
  const body = fits ? await answer.read(length) : undefined;
  if (!body) throw badResponse(answer, 'a body of another length than its range');
  if (body.length < length) throw networkFailed(answer, 'the body was cut short');
  return body;
}

export const wrongRange = (answer: Exchange): Error =>
  badResponse(answer, 'a Content-Range that is missing or not the one asked for');

const encoded = (answer: Exchange): Error => badResponse(answer, 'a range with a Content-Encoding');

/** Some of a CDN's servers mark an ETag as weak, and others don't. */
const opaque = (etag: string | undefined): string | undefined => etag?.replace(/^W\//, '');

function isSame(opened: Version, seen: Version): boolean {
  if (!Number.isNaN(seen.size) && seen.size !== opened.size) return false;
  if (opened.etag) return opaque(seen.etag) === opaque(opened.etag);
  return !opened.modified || seen.modified === opened.modified;
}
