import type { Source } from '../storage/source.js';
import { fill, type ReadsAt } from '../storage/storage.js';
import { abortOf, throwIfAborted, whenAborted } from '../support/abort.js';
import { ignore } from '../support/async.js';
import { allocate, type OwnBuffer, trim } from '../support/buffers.js';
import { partialRead } from '../support/errors.js';
import { type ReadRangeOptions, toSignal } from '../support/range.js';
import { Cursor, type Fetch, rangeIn } from './cursor.js';

/** A file's read can't be called off, so one that a signal may stop goes in steps of this many bytes. */
const STEP = 8 * 1024 * 1024;

/** Reads a range as one piece. It takes no hold, so `close()` finishes it as it does a queued call. */
export async function bytes(
  source: Source,
  options: ReadRangeOptions,
  copy: typeof copyRange,
): Promise<OwnBuffer> {
  const signal = toSignal(options);
  const read: Fetch = async (from, start, left) => ({
    bytes: await copy(source, from, start, start + left, signal),
    rest: 'none',
  });
  const cursor = new Cursor(source, rangeIn(source, options), undefined, read);
  throwIfAborted(signal);
  const unwatch = whenAborted(signal, () => cursor.stop(ignore));
  try {
    const piece = await cursor.peek();
    throwIfAborted(signal);
    return piece.bytes.length > 0 ? piece.bytes : allocate(0);
  } catch (error) {
    throw abortOf(signal) ?? error;
  } finally {
    unwatch();
    cursor.stop(ignore);
  }
}

/** Copies a range into one Buffer, which is no larger than the data. */
export async function copyRange(
  { storage }: Source,
  from: ReadsAt,
  start: number,
  end: number,
  signal?: AbortSignal,
): Promise<OwnBuffer> {
  const target = allocate(Math.max(0, Math.min(end, await storage.size()) - start));
  let count = 0;
  for (let reach = 0; count === reach && count < target.length; ) {
    throwIfAborted(signal);
    reach += signal ? STEP : target.length;
    count += await fill(from, target.subarray(count, reach), start + count);
  }
  // A short result is right only if the file has shrunk since it was measured.
  if (count < target.length && (await storage.size()) > start + count) {
    throw partialRead(start + count, start + target.length);
  }
  return trim(target, count);
}
