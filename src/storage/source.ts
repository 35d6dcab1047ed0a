import type { Task } from '../support/async.js';
import type { Lifetime } from './lifetime.js';
import { Section } from './section.js';
import type { Storage } from './storage.js';

/**
 * Where a slicer keeps its source. It is registered, so that seek accepts a slicer from either
 * module format.
 */
export const kSource: unique symbol = Symbol.for('fd-slicer-next.source');

/** All that a stream or a call knows of its data: where the bytes are, and when they may be used. */
export interface Source<Kind extends Storage = Storage> {
  readonly storage: Kind;
  readonly lifetime: Lifetime;
  /** Whether the data was seen to reach the storage's limit, which makes readers exact by default. */
  readonly sized?: boolean;
  /** Rejects if the data is not what it was at the start. */
  readonly verify?: Task | undefined;
}

/**
 * The bytes of `source` from `start` to `end`, both of which lie within its limit.
 * @param measured Whether the data was just seen to reach `end`.
 */
export function narrow(source: Source, start: number, end: number, measured: boolean): Source {
  const { storage: whole, lifetime, verify } = source;
  const storage = whole.section?.(start, end) ?? new Section(whole, start, end);
  return { storage, lifetime, sized: measured || Boolean(source.sized), verify };
}
