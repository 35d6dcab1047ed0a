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
  /** Whether the data was seen to reach the storage's limit, which makes readers exact by default. */
  readonly isExactByDefault?: boolean;
  /** Rejects if the data is not what it was at the start. */
  readonly checkUnchanged?: Task | undefined;
}

/**
 * The source of a view.
 * @param section The bytes of `source` from `start` on.
 * @param measured Whether the data was just seen to reach the end of the section.
 */
export function narrow(source: Source, section: Storage, start: number, measured: boolean): Source {
  const { lifetime, base = 0, checkUnchanged } = source;
  const isExactByDefault = measured || Boolean(source.isExactByDefault);
  return { storage: section, lifetime, base: base + start, isExactByDefault, checkUnchanged };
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
