import type { Task } from '../support/async.js';
import type { Lifetime } from './lifetime.js';
import type { Memory } from './memory.js';
import { Section } from './section.js';
import type { Storage } from './storage.js';

/**
 * Where a slicer keeps its source. It is registered, so that seek accepts a slicer from either
 * module format.
 */
export const kSource: unique symbol = Symbol.for('fd-slicer-next.source');

/** All that a stream or a call knows of its data: where the bytes are, and when they may be used. */
export interface Source {
  readonly storage: Storage;
  readonly lifetime: Lifetime;
  /** Whether the data was seen to reach the storage's limit, which makes readers exact by default. */
  readonly sized?: boolean;
  /** Whether a read costs so much, as a request does, that streams should make as few as they can. */
  readonly dear?: boolean | undefined;
  /** Rejects if the data is not what it was at the start. */
  readonly verify?: Task | undefined;
  /** The storage again, if it is memory and so can also be used at once. */
  readonly memory?: Memory | undefined;
}

/** The bytes of `source` from `start` to `end`, both of which lie within its limit. */
export function narrow(source: Source, start: number, end: number, sized: boolean): Source {
  const memory = source.memory?.section(start, end);
  const storage = memory ?? new Section(source.storage, start, end);
  const { lifetime, dear, verify } = source;
  return { storage, lifetime, sized, dear, verify, memory };
}
