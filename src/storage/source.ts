import type { Task } from '../support/async.js';
import { BUILD_ID } from '../support/build-id.js';
import type { Lifetime } from './lifetime.js';
import type { Storage } from './storage.js';

/** Where a slicer keeps its source. Seek finds it there, in a slicer of either module format. */
export const kSource: unique symbol = Symbol.for(`fd-slicer-next.source.${BUILD_ID}`);

/**
 * All that a stream or a call knows of its data: the storage that has the bytes, and the lifetime
 * that says when they may be used.
 */
export interface Source<Kind extends Storage = Storage> {
  readonly storage: Kind;
  readonly lifetime: Lifetime;
  /** Where a view's position 0 lies in the whole storage. Default: 0. */
  readonly base?: number;
  /**
   * The length that the data must have, as on a part. Readers are exact by default if this is set. It
   * is more than the storage's limit if the part reaches past its parent's end.
   */
  readonly requiredLength?: number | undefined;
  /** Rejects if the data is not what it was at the start. */
  readonly checkUnchanged?: Task | undefined;
}

/** Where a range with no `end` ends. On a whole file that is `Infinity`. */
export const defaultEnd = ({ requiredLength, storage }: Source): number =>
  requiredLength ?? storage.limit;

/**
 * The length that `split()` and `concat()` work with. A part gives its required length instead of its
 * present size, so that reading the result fails if the data has shrunk.
 */
export function measure(source: Source): Promise<number> {
  return source.lifetime.run('fstat', async () => {
    const length = source.requiredLength ?? (await source.storage.size());
    await source.checkUnchanged?.();
    return length;
  });
}

/**
 * The source of a view.
 * @param section The bytes of `source` from `start` on.
 */
export function narrow(
  source: Source,
  section: Storage,
  start: number,
  requiredLength: number | undefined,
): Source {
  const { lifetime, base = 0, checkUnchanged } = source;
  return { storage: section, lifetime, base: base + start, requiredLength, checkUnchanged };
}

/**
 * Announces a write that is about to be queued. A write at a file's own position (`null`) may land
 * anywhere.
 */
export function announceWrite(source: Source, position: number | null, length: number): void {
  const { lifetime, base = 0 } = source;
  if (position === null) lifetime.writes.announce();
  else lifetime.writes.announce(base + position, base + position + length);
}
