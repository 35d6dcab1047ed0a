import { callInTick, type Done } from '../support/async.js';
import { isPromiseNative, NativePromise } from '../support/host.js';
import type { Source } from './source.js';

const RESOLVED = NativePromise.resolve();

/**
 * A shortcut for a `read()` that could start at once, and whose bytes are in a cache. Listing a zip
 * makes two such reads for each entry. The read is counted and answered as `Lifetime.run()` and
 * `toCallback()` would do it.
 * @returns `false` if the read has to take the usual path.
 */
export function answerFromCache(
  { storage, lifetime }: Source,
  target: Buffer,
  position: number | null,
  done: Done<number>,
): boolean {
  const { length } = target;
  if (!storage.readCached || position === null || length === 0 || !isPromiseNative()) return false;
  const { pacer } = lifetime;
  const { queue } = lifetime.owner;
  const mustWait = lifetime.closing || lifetime.flushPendingBatch || pacer.isDue;
  if (mustWait || !queue?.isFree || !storage.readCached(target, position)) return false;
  void pacer.admit(length);
  queue.enterOutOfTurn();
  // A tick alone would be faster, but a chain of reads would then starve microtasks. A program that
  // awaits `yauzl.open()` and then adds its listeners would miss the first entries.
  void RESOLVED.then(() => {
    queue.leave();
    callInTick(done, null, length);
  });
  return true;
}
