import type { Done } from '../support/async.js';
import type { Source } from './source.js';

/**
 * A shortcut for a `read()` that could start at once, and whose bytes are in a cache. It takes one copy
 * and one tick, and no promise. Listing a zip makes two such reads for each entry.
 * @returns `false` if the read has to go through `Lifetime.run()`.
 */
export function answerFromCache(
  { storage, lifetime }: Source,
  target: Buffer,
  position: number | null,
  done: Done<number>,
): boolean {
  if (!storage.readCached || position === null || target.length === 0) return false;
  const { pacer, owner } = lifetime;
  const mustWait = lifetime.closing || lifetime.flushPendingBatch || pacer.isDue;
  if (mustWait || !owner.queue?.isFree || !storage.readCached(target, position)) return false;
  void pacer.admit(target.length);
  owner.queue.finishInTick(done, target.length);
  return true;
}
