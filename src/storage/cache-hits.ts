import { throwInTick } from '../support/async.js';
import type { CallCallback } from '../support/call.js';
import { tickDespiteFakeTimers } from '../support/event-loop.js';
import { isPromiseNative, NativePromise } from '../support/host.js';
import type { Lifetime } from './lifetime.js';
import type { Queue } from './queue.js';

/** A cache that can serve a read synchronously. */
export interface ReadCache {
  /** Fills all of `target` and returns `true`, or changes nothing and returns `false`. */
  copyIfCached(target: Buffer, position: number): boolean;
}

const RESOLVED = NativePromise.resolve();

/**
 * A fast path for a `read()` whose bytes are cached, and which has nothing to wait for. Listing a zip
 * makes two such reads for each entry. A caller can't tell this path from the usual one: the read is
 * pending for one microtask, and calls back in a tick after that. `toCallback()` explains why a tick
 * alone would be wrong.
 */
export class CacheHits {
  constructor(
    private readonly cache: ReadCache,
    private readonly queue: Queue,
    private readonly lifetime: Lifetime,
  ) {}

  /** Returns `false`, having done nothing, if the read must take the usual path. */
  tryRead<T>(buffer: T, position: number, callback: CallCallback<T>): boolean {
    const { queue, lifetime } = this;
    const mustWait = !queue.isIdle || lifetime.flushPendingBatch || lifetime.pacer.isDue;
    if (mustWait || lifetime.closing || !isPromiseNative()) return false;
    const { length } = buffer as Buffer;
    // The read is pending before the copy, because a remote cache may call the user's code.
    queue.enterOutOfTurn();
    if (!this.cache.copyIfCached(buffer as Buffer, position)) {
      queue.leave();
      return false;
    }
    void lifetime.pacer.admit(length);
    void RESOLVED.then(() => {
      queue.leave();
      // This is `callInTick()` without its extra closure, which costs a listing 5%.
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
}
