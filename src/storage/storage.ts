import { type Done, type Task, toPromise } from '../support/async.js';
import { allocate, copyOf, type OwnBuffer, trim } from '../support/buffers.js';
import { partialRead, tooBig } from '../support/errors.js';

/** Data in memory, which a reader can be given as it is. */
export interface Shared {
  /** The most that one chunk may hold, as the caller gave it. */
  readonly maxChunkSize: number;
  /** A range, cut at the end of the data. It is copied only if it lies in several buffers. */
  slice(start: number, end: number): Buffer;
}

/**
 * Bytes at positions. A storage knows nothing of turns or closing: it is used only from a task that
 * a `Lifetime` runs. Like a task, each primitive may answer at once, or throw instead of starting.
 */
export interface Storage {
  /** The length that the data can never pass. */
  readonly limit: number;
  /** For data that is still being written: how far it can be read now. */
  readonly arrived?: number;
  readonly memory?: Shared | undefined;
  /** Whether a read that is `last` can fail even if it is empty. */
  readonly watched?: boolean | undefined;
  /**
   * Reads once. The count may be short, and is 0 only at the end of the data. Readers of a range
   * say in `last` whether `target` reaches the end of that range.
   */
  read(target: Buffer, position: number | null, done: Done<number>, last?: boolean): void;
  /** Writes every chunk, or fails. The count of bytes that were stored is true either way. */
  write(chunks: Buffer[], position: number | null, done: Done<number>): void;
  size(): Promise<number>;
  sync(): Promise<void>;
}

/** Reads one chunk of at most `length` bytes. It allocates in its turn, so a queue holds no memory. */
export function take(
  storage: Storage,
  position: number,
  length: number,
  last: boolean,
): Task<OwnBuffer> {
  return (done) => {
    const target = allocate(length);
    const onRead: Done<number> = (error, count = 0) =>
      error ? done(error) : done(null, trim(target, count));
    storage.read(target, position, onRead, last);
  };
}

/** Fills `target` as far as the data goes, and resolves to the count. */
export async function fill(
  storage: Storage,
  target: Buffer,
  position: number,
  last: boolean,
): Promise<number> {
  for (let filled = 0; ; ) {
    const rest = target.subarray(filled);
    const count = await toPromise<number>((done) =>
      storage.read(rest, position + filled, done, last),
    );
    filled += count;
    if (count === 0 || filled === target.length) return filled;
  }
}

/** A copy of a range, cut at the end of the data. */
export async function copyRange(storage: Storage, start: number, end: number): Promise<OwnBuffer> {
  // At once, because a later write to memory does not wait for its turn.
  if (storage.memory) return copyOf(storage.memory.slice(start, end));
  const target = allocate(Math.max(0, Math.min(end, await storage.size()) - start));
  const count = await fill(storage, target, start, true);
  // Short is right only if the file has shrunk since it was measured.
  if (count < target.length && (await storage.size()) > start + count) {
    throw partialRead(start + count, start + target.length);
  }
  return trim(target, count);
}

/** Says whether `length` bytes would cross `limit`, and then fails their write. */
export function refuses(
  limit: number,
  length: number,
  position: number | null,
  done: Done<number>,
): boolean {
  const crosses = length > Math.max(0, limit - (position ?? 0));
  if (crosses) done(tooBig(), 0);
  return crosses;
}
