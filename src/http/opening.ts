// Learns an object's size and version. It uses GET alone, since a presigned URL refuses HEAD.
import { EMPTY } from '../support/buffers.js';
import type { Client } from './client.js';
import { badResponse, badStatus, noRanges } from './errors.js';
import type { Exchange } from './exchange.js';
import { bodyOf, spanOf, statedLength, type Version, versionOf, wrongRange } from './version.js';

/** Covers the pages of the last 65,577 bytes, with which yauzl starts. */
const TAIL = 69 * 1024;
/** These are about the object or the caller, so another kind of range would get them too. */
const FINAL = [401, 403, 404, 410];

export interface Opened {
  readonly version: Version;
  /** The last bytes of the object, if they came with the answer. */
  readonly tail: Buffer;
}

export async function probe(client: Client, signal: AbortSignal | undefined): Promise<Opened> {
  return (
    (await client.get({ range: `bytes=-${TAIL}` }, signal, fromTail)) ??
    (await client.get({ range: 'bytes=0-0' }, signal, fromFirstByte)) ??
    client.get({}, signal, fromNothing)
  );
}

const empty = (answer: Exchange): Opened => ({ version: versionOf(answer, 0), tail: EMPTY });

const saysEmpty = (answer: Exchange): boolean =>
  answer.status === 416 && answer.header('content-range') === 'bytes */0';

/** Servers refuse, ignore or misread a range that counts from the end. Those get a plain one next. */
async function fromTail(answer: Exchange): Promise<Opened | undefined> {
  if (FINAL.includes(answer.status as number)) throw badStatus(answer);
  if (saysEmpty(answer)) return empty(answer);
  const span = answer.status === 206 ? spanOf(answer) : undefined;
  if (!span || span.end !== span.size || span.end - span.start > TAIL) return undefined;
  const tail = await bodyOf(answer, span.end - span.start);
  return { version: versionOf(answer, span.size), tail };
}

async function fromFirstByte(answer: Exchange): Promise<Opened | undefined> {
  if (answer.status === 416) return saysEmpty(answer) ? empty(answer) : undefined;
  if (answer.status === 200) return fromWhole(answer, 1);
  if (answer.status !== 206) throw badStatus(answer);
  const span = spanOf(answer);
  if (span?.end !== 1) throw wrongRange(answer);
  if (Number.isNaN(span.size)) throw badResponse(answer, "a range without the object's size");
  await bodyOf(answer, 1);
  return { version: versionOf(answer, span.size), tail: EMPTY };
}

/** S3 refuses every range of an empty object and gives no size, but so may a server that has no ranges. */
async function fromNothing(answer: Exchange): Promise<Opened> {
  if (answer.status === 416 && !answer.header('content-range')) return empty(answer);
  if (answer.status !== 200) throw badStatus(answer);
  return fromWhole(answer, 0);
}

/** The whole object is an answer only if it has no more than the `most` bytes that were asked for. */
async function fromWhole(answer: Exchange, most: number): Promise<Opened> {
  const isPart = statedLength(answer) > most || answer.header('content-range') !== undefined;
  const body = isPart ? undefined : await answer.read(most);
  if (!body) throw noRanges(answer);
  if (body.length < statedLength(answer)) throw badResponse(answer, 'a body that was cut short');
  return { version: versionOf(answer, body.length), tail: EMPTY };
}
