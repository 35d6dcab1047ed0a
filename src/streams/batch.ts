// Chunks that wait go out in one write. To the caller each must still look like a write of its own.
import type { Lifetime } from '../storage/lifetime.js';
import type { Written } from '../storage/storage.js';
import { guard } from '../support/async.js';
import { flatten, toBuffer } from '../support/buffers.js';
import { tooBig } from '../support/errors.js';
import { bindContext, NodeBuffer, Writable } from '../support/host.js';
import { type Callback, kState } from './options.js';

/** A callback that answers only the first time, and so may be called ahead of Node. */
type Answer = Callback & { once?: boolean };

/** A chunk that waited, as Node hands it over. */
export interface Entry {
  chunk: unknown;
  encoding: BufferEncoding;
  callback?: Answer;
}

/** The first chunks of a batch, as far as they can be written, and why the next one can't be. */
export function admit(entries: Entry[], room: number): { chunks: Buffer[]; refusal: Error | null } {
  const chunks: Buffer[] = [];
  try {
    for (let index = 0, left = room; index < entries.length; index++) {
      const { chunk, encoding } = entries[index] as Entry;
      const bytes = NodeBuffer.isBuffer(chunk) ? chunk : convert(chunk, encoding);
      left -= bytes.length;
      if (left < 0) throw tooBig();
      chunks.push(bytes);
    }
    return { chunks, refusal: null };
  } catch (error) {
    return { chunks, refusal: error as Error };
  }
}

const convert = (chunk: unknown, encoding: BufferEncoding): Buffer =>
  typeof chunk === 'string' ? NodeBuffer.from(chunk, encoding) : toBuffer('chunk', flatten(chunk));

/**
 * Node answers the chunks of a batch together: all with one error, all in one async context, and none
 * after one that throws.
 */
export function answerOnce(callback: Callback): Answer {
  let pending: Callback | undefined = bindContext(callback);
  const answer: Answer = (error) => {
    if (pending) guard(pending, error);
    pending = undefined;
  };
  answer.once = true;
  return answer;
}

type Counted = Writable & { [kState]: { place: { pos: number; bytesWritten: number } } };

/** Counts, announces and answers each chunk that was written whole. */
export function report(
  stream: Counted,
  entries: Entry[],
  chunks: Buffer[],
  { count, error }: Written,
): void {
  if (!error && chunks.length > 1 && !isWatched(stream, entries))
    return void advance(stream, count);
  const announce = (): boolean => stream.emit('progress');
  for (let index = 0, left = error ? count : Infinity; index < chunks.length; index++) {
    const { length } = chunks[index] as Buffer;
    if (left === 0 || length > left) return;
    left -= length;
    advance(stream, length);
    guard(announce);
    // The last callback is left to Node, which emits 'drain' before it.
    const early = index < entries.length - 1 ? entries[index]?.callback : undefined;
    if (early?.once) early(null);
  }
}

function advance(stream: Counted, count: number): void {
  const { place } = stream[kState];
  place.pos += count;
  place.bytesWritten += count;
}

/** Whether anybody could tell one chunk of the batch from the next. */
const isWatched = (stream: Writable, entries: Entry[]): boolean =>
  stream.listenerCount('progress') > 0 ||
  stream.emit !== Writable.prototype.emit ||
  entries.some((entry) => entry.callback?.once);

/**
 * Answers a batch, upon which Node emits 'drain'. What the listeners then write becomes one batch,
 * whose first chunk would else travel alone.
 */
export function answerAndGather(stream: Writable, lifetime: Lifetime, callback: Callback): void {
  let corked = true;
  const send = (): void => {
    if (!corked) return;
    corked = false;
    lifetime.gathering = undefined;
    stream.uncork();
  };
  lifetime.gathering = send;
  stream.cork();
  try {
    callback(null);
  } finally {
    send();
  }
}
