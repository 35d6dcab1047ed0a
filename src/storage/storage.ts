import { allocate, lengthOf } from '../support/buffers.js';
import { noProgress, tooBig } from '../support/errors.js';
import type { Budget } from './budget.js';

/** How much a storage would have fetched at a time for a long range, in bytes. */
export interface WindowSize {
  /** The largest fetch. A window holds two of these at most. */
  readonly largest: number;
  /** The bound on all the windows that share it. */
  readonly budget: Budget;
}

/**
 * One cursor's way into a storage whose reads are slow, but can overlap and be called off. It keeps the
 * window itself, because it shares what it fetches with all other cursors.
 */
export interface Pass {
  /** The end of the cursor's range. No read passes it, and nothing past it is fetched for the cursor. */
  end: number;
  read(target: Buffer, position: number): Promise<number>;
  /** Settles as `work` does, or rejects as soon as the pass is stopped. */
  unlessStopped<T>(work: Promise<T>): Promise<T>;
  /** Lets go of what was fetched ahead. */
  release(): void;
  /** Does that, and calls off its reads for good. */
  stop(): void;
}

/** A storage, or a pass into one. */
export type ReadsAt = Pick<Pass, 'read'>;

/**
 * Bytes at positions. A storage knows nothing of turns or closing: it is used only from a task that
 * a `Lifetime` runs. A `null` position is a file's own, and 0 in any other storage.
 */
export interface Storage {
  /** The length that the data can never pass. */
  readonly limit: number;
  /** How a cursor fetches ahead: with a window of its own, through a pass, or not at all. */
  readonly window?: WindowSize | undefined;
  /** @param base The position that is the pass's 0. */
  pass?(base: number): Pass | undefined;
  /** Reads once. The count may be short, and is 0 only at the end of the data. */
  read(target: Buffer, position: number | null): Promise<number>;
  /** Writes once. The count may be short. */
  write(chunks: Buffer[], position: number | null): Promise<number>;
  size(): Promise<number>;
  sync(): Promise<void>;
  /** A shortcut for `readInto()`. */
  readv?(targets: Buffer[], position: number): Promise<number>;
  /** A shortcut for `new Section()`. */
  section?(start: number, end: number): Storage;
}

/** How a write went. The count of the bytes that were stored is true after an error too. */
export interface Written {
  count: number;
  error: Error | null;
}

/** The usual IOV_MAX. It also bounds the work that a short write makes us repeat. */
const MAX_CHUNKS = 1024;

/** Whether `length` bytes at `position` stay within `limit`. No bytes fit anywhere. */
export const fits = (limit: number, length: number, position: number | null): boolean =>
  length <= Math.max(0, limit - (position ?? 0));

/** Fills `target` as far as the data goes, and resolves to the count. */
export async function fill(storage: ReadsAt, target: Buffer, position: number): Promise<number> {
  let filled = 0;
  for (let count = 1; count > 0 && filled < target.length; filled += count) {
    count = await storage.read(target.subarray(filled), position + filled);
  }
  return filled;
}

/** Reads once into `targets`, one after another. They must lie within the storage's limit. */
export const readInto = (storage: Storage, targets: Buffer[], position: number): Promise<number> =>
  storage.readv?.(targets, position) ?? readJoined(storage, targets, position);

/** Does `readInto()` with a plain read and a copy. */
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

/** Writes every chunk, or as much as it can. Even no bytes go to the storage, which may refuse them. */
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
function skip(chunks: Buffer[], count: number): Buffer[] {
  for (let index = 0, left = count; index < chunks.length; index++) {
    const chunk = chunks[index] as Buffer;
    if (left < chunk.length)
      return [left ? chunk.subarray(left) : chunk, ...chunks.slice(index + 1)];
    left -= chunk.length;
  }
  return [];
}
