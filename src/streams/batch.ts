// The chunks that are buffered in a write stream go out as one write, called a batch. To the
// caller, each chunk must still look like a write of its own.
import type { Written } from '../storage/storage.js';
import { callGuarded } from '../support/async.js';
import { flatten, toBuffer } from '../support/buffers.js';
import { tooBig } from '../support/errors.js';
import { bindContext, NodeBuffer, Writable } from '../support/host.js';
import { type Callback, kState } from './common.js';

/**
 * A callback that runs only the first time that it is called, so we may call it before Node does.
 */
type OnceCallback = Callback & { once?: boolean };

/** A buffered chunk, as Node passes it to `_writev`. */
export interface Entry {
  chunk: unknown;
  encoding: BufferEncoding;
  callback?: OnceCallback;
}

/**
 * Converts the chunks of a batch to Buffers, up to the first that is invalid or doesn't fit into
 * `room`. `refusal` is the error for that chunk.
 */
export function takeAcceptable(
  entries: Entry[],
  room: number,
): { chunks: Buffer[]; refusal: Error | null } {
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
 * Wraps the callback of one chunk. Node would call the callbacks of a batch together: all with the
 * same error, all in one async context, and none after a callback that throws.
 */
export function callbackOnce(callback: Callback): OnceCallback {
  let pending: Callback | undefined = bindContext(callback);
  const wrapper: OnceCallback = (error) => {
    if (pending) callGuarded(pending, error);
    pending = undefined;
  };
  wrapper.once = true;
  return wrapper;
}

type Counted = Writable & { [kState]: { offsets: { pos: number; bytesWritten: number } } };

/**
 * For each chunk that was written whole, raises the counts, emits 'progress' and calls its
 * callback.
 */
export function reportChunks(
  stream: Counted,
  entries: Entry[],
  chunks: Buffer[],
  { count, error }: Written,
): void {
  if (!error && chunks.length > 1 && !isObserved(stream, entries))
    return void advance(stream, count);
  const announce = (): boolean => stream.emit('progress');
  for (let index = 0, left = error ? count : Infinity; index < chunks.length; index++) {
    const { length } = chunks[index] as Buffer;
    if (left === 0 || length > left) return;
    left -= length;
    advance(stream, length);
    callGuarded(announce);
    // The last callback is left to Node, which emits 'drain' before it.
    const early = index < entries.length - 1 ? entries[index]?.callback : undefined;
    if (early?.once) early(null);
  }
}

function advance(stream: Counted, count: number): void {
  const { offsets } = stream[kState];
  offsets.pos += count;
  offsets.bytesWritten += count;
}

/**
 * Whether a listener, a wrapper around `emit` or a callback could tell one chunk of the batch from
 * the next.
 */
const isObserved = (stream: Writable, entries: Entry[]): boolean =>
  stream.listenerCount('progress') > 0 ||
  stream.emit !== Writable.prototype.emit ||
  entries.some((entry) => entry.callback?.once);
