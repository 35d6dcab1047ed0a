import { allocate, lengthOf } from '../support/buffers.js';
import { noProgress, tooBig } from '../support/errors.js';
import type { Budget } from './budget.js';
import type { ReadSession } from './session.js';

/** How much a stream's window prefetches from a storage. */
export interface WindowSize {
  /** The most bytes in one prefetch. A window holds at most twice as many. */
  readonly largest: number;
  /** The memory bound that all such windows share. */
  readonly budget: Budget;
}

/**
 * Bytes at positions: a limit and four calls. A storage knows nothing of the queue or of closing,
 * because it is used only from a task that a `Lifetime` runs. A `null` position is a file's own,
 * and 0 in any other storage.
 *
 * On a slicer with a queue, every byte comes through this interface. So a wrapper that has only the
 * required members is correct, and the optional ones only add speed. A `BufferSlicer` needs a
 * `Memory` itself, because fd-slicer reads and writes a buffer synchronously.
 */
export interface Storage {
  /** The length that the data can never pass. */
  readonly limit: number;
  /**
   * Reads once. The count may be short, and is 0 only at the end of the data.
   * @param session A wrapper passes this on, so that the storage below can prefetch and cancel.
   */
  read(target: Buffer, position: number | null, session?: ReadSession): Promise<number>;
  /** Writes once. The count may be short. */
  write(chunks: Buffer[], position: number | null): Promise<number>;
  size(): Promise<number>;
  sync(): Promise<void>;
  /** Set if a stream should prefetch from this storage into a `Window`. A wrapper may copy it. */
  readonly window?: WindowSize | undefined;
  /**
   * Does what `read` does, for several targets in a row, and so saves a window one copy. It is used
   * only for prefetching, so it may return 0 before the end of the data. A wrapper must do here
   * whatever it does in `read`, or else leave this out.
   */
  readv?(targets: Buffer[], position: number, session?: ReadSession): Promise<number>;
  /**
   * Fills all of `target` synchronously and returns `true`, or changes nothing and returns `false`. A
   * wrapper must do here whatever it does in `read`, or else leave this out.
   */
  copyIfCached?(target: Buffer, position: number): boolean;
}

/**
 * The outcome of a write. `count` is the number of bytes that were stored, even if an error
 * followed.
 */
export interface Written {
  count: number;
  error: Error | null;
}

/** The usual IOV_MAX. It also bounds the cost of finding where to continue after a short write. */
const MAX_CHUNKS = 1024;

/** Whether `length` bytes at `position` stay within `limit`. A length of 0 fits at any position. */
export const fits = (limit: number, length: number, position: number | null): boolean =>
  length <= Math.max(0, limit - (position ?? 0));

/** Fills `target` as far as the data goes, or as the session accepts, and resolves to the count. */
export async function readFully(
  storage: Storage,
  target: Buffer,
  position: number,
  session?: ReadSession,
): Promise<number> {
  let filled = 0;
  for (let count = 1; count > 0 && filled < target.length; filled += count) {
    count = await storage.read(target.subarray(filled), position + filled, session);
    if (session?.wasPartial) return filled + count;
  }
  return filled;
}

/**
 * Reads once, and fills `targets` one after another. The whole range must lie within the storage's
 * limit.
 */
export const readVectored = (
  storage: Storage,
  targets: Buffer[],
  position: number,
  session?: ReadSession,
): Promise<number> =>
  storage.readv?.(targets, position, session) ?? readJoined(storage, targets, position);

/** Does `readVectored()` with a plain read and a copy. */
export async function readJoined(
  storage: Storage,
  targets: Buffer[],
  position: number,
): Promise<number> {
  const joined = allocate(lengthOf(targets));
  const count = await storage.read(joined, position);
  for (let index = 0, at = 0; at < count && index < targets.length; index++) {
    at += joined.copy(targets[index] as Buffer, 0, at, count);
  }
  return count;
}

/**
 * Writes every chunk, and continues short writes. An empty write still goes to the storage, which
 * may refuse it.
 */
export async function writeAll(
  storage: Storage,
  chunks: Buffer[],
  position: number | null,
): Promise<Written> {
  const length = lengthOf(chunks);
  let count = 0;
  try {
    if (!fits(storage.limit, length, position)) throw tooBig();
    for (let index = 0; index < chunks.length; index += MAX_CHUNKS) {
      let rest = chunks.length > MAX_CHUNKS ? chunks.slice(index, index + MAX_CHUNKS) : chunks;
      while (rest.length > 0) {
        const taken = await storage.write(rest, position === null ? null : position + count);
        count += taken;
        if (count >= length) return { count, error: null };
        const left = skip(rest, taken);
        if (taken === 0 && left.length === rest.length) throw noProgress();
        rest = left;
      }
    }
    return { count, error: null };
  } catch (error) {
    return { count, error: error as Error };
  }
}

/** Throws a write's error, for callers that have no use for its count. */
export function orThrow({ error }: Written): void {
  if (error) throw error;
}

/** What is left of `chunks` after their first `count` bytes. */
export function skip(chunks: Buffer[], count: number): Buffer[] {
  for (let index = 0, left = count; index < chunks.length; index++) {
    const chunk = chunks[index] as Buffer;
    if (left < chunk.length)
      return [left ? chunk.subarray(left) : chunk, ...chunks.slice(index + 1)];
    left -= chunk.length;
  }
  return [];
}
