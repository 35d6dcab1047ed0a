import { throwInTick } from '../support/async.js';
import type { CallCallback } from '../support/call.js';
import { tickDespiteFakeTimers } from '../support/event-loop.js';
import { isPromiseNative, NativePromise } from '../support/host.js';
import type { Queue } from './queue.js';
import type { Source } from './source.js';

/**
 * A fast path for a `read()` whose bytes are cached, and which has nothing to wait for. Listing a zip
 * makes two such reads for each entry. The order of events is the usual one: the read is pending for
 * one microtask, and calls back in a tick after that. `toCallback()` explains why a tick alone would
 * be wrong. Returns `false`, having done nothing, if the read must take the usual path.
 */
export function tryCachedRead<T>(
  { storage, lifetime }: Source,
  queue: Queue,
  buffer: T,
  position: number,
  callback: CallCallback<T>,
): boolean {
  if (!storage.copyIfCached) return false;
  const mustWait = !queue.isUnused || lifetime.flushPendingBatch || lifetime.pacer.isDue;
  if (mustWait || lifetime.closing || !isPromiseNative()) return false;
  const { length } = buffer as Buffer;
  // The read is pending during the copy, because a remote hit may cancel a prefetch, which runs the
  // user's abort listeners.
  queue.enterOutOfTurn();
  let isHit = false;
  try {
    isHit = storage.copyIfCached(buffer as Buffer, position);
  } finally {
    if (!isHit) queue.leave();
  }
  if (!isHit) return false;
  // No yield is due, so this only counts the read.
  void lifetime.pacer.admit(length);
  void NativePromise.resolve().then(() => {
    queue.leave();
    // This is `callInTick()`, inlined. Its extra closure would make listing a zip 5% slower.
    tickDespiteFakeTimers(() => {
      try {
        callback(null, length, buffer);
      } catch (exception) {
        throwInTick(exception);
      }
    });
  });
  return true;
}
