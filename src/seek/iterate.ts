import { ignoreNextError } from '../streams/common.js';
import { ignore } from '../support/async.js';
import { consumerAbort, takenByEarlierLoop } from '../support/errors.js';
import { nextTick } from '../support/event-loop.js';
import { NativePromise, Readable, streams } from '../support/host.js';
import { defineMethod, type Methods, runBeforeMethods } from '../support/members.js';
import { kRewind, type Rewindable } from './rewindable.js';

/**
 * The async iterator of a seeking stream. Node's iterator would stop at the first end, even if the
 * body of the loop seeks after it. It would also leave a 'readable' listener behind, which keeps the
 * stream from ever flowing.
 */
export function iterate(stream: Rewindable, destroyOnReturn: boolean): AsyncGenerator {
  const rewindState = stream[kRewind];
  let isDone = false;
  /** Resumes the loop, if it is waiting for the stream. */
  let wake = ignore;
  /**
   * Removes the loop's listeners from the stream. It does nothing until the loop has added them.
   */
  let detach = ignore;
  const onReadable = (): void => wake();
  const onError = (): void => {};

  /** Resolves when the stream has a chunk or has finished, and rejects if it has failed. */
  const nextChange = (): Promise<void> =>
    new NativePromise((resolve, reject) => {
      const stopWatching = streams.finished(stream as Readable, (error) => {
        isDone = true;
        rewindState.isLoopWaiting = false;
        if (error) reject(error);
        wake();
      });
      wake = () => resolve(stopWatching());
    });

  async function* steps(): AsyncGenerator {
    if (rewindState.loopAtLastSeek) throw takenByEarlierLoop();
    // An error is thrown into the loop, so it must not count as unhandled.
    stream.on('readable', onReadable).on('error', onError);
    detach = () => {
      stream.off('readable', onReadable).off('error', onError);
      if (!isDone && destroyOnReturn) {
        ignoreNextError(stream);
        stream.destroy(consumerAbort());
      }
      isDone = true;
      detach = ignore;
      rewindState.isLoopWaiting = false;
      wake();
    };
    try {
      for (let hasYielded = false; !isDone; ) {
        rewindState.isLoopWaiting = false;
        const chunk: unknown = stream.destroyed ? null : stream.read();
        hasYielded ||= chunk !== null;
        rewindState.isLoopWaiting = chunk === null && hasYielded && destroyOnReturn;
        if (chunk === null) await nextChange();
        else yield chunk;
      }
    } finally {
      detach();
      // Node takes a tick to notice that the 'readable' listener is gone, and would then undo a
      // `pause()`.
      await new NativePromise<void>(nextTick);
    }
  }

  // A generator queues `return()` and `throw()` behind a pending `next()`. That `next()` would take
  // the bytes of the next seek, so the loop is detached first.
  return runBeforeMethods(Object.assign(steps(), { stream }), ['return', 'throw'], () => detach());
}

/** The methods of Readable that consume it through a loop of their own. */
const ITERATOR_HELPERS =
  'map filter flatMap drop take asIndexedPairs compose forEach some every find';

/**
 * Node's iterator helpers read ahead, and notice only at their next chunk that their own consumer
 * has stopped. This replaces the helpers on `target` with versions that stop reading at once.
 * @param isSeekStream `false` if `target` is the result of a helper, on which further helpers may
 * be chained.
 */
export function patchIteratorHelpers(target: Readable, isSeekStream: boolean): void {
  for (const name of ITERATOR_HELPERS.split(' ').filter((each) => each in target)) {
    defineMethod(target, name, function (this: Readable, ...args: unknown[]) {
      const loop = isSeekStream && name !== 'compose' ? this[Symbol.asyncIterator]() : undefined;
      const stop = (): unknown => (loop ? loop.return?.() : this.destroy());
      const result = (Readable.prototype as unknown as Methods)[name]?.apply(loop ?? this, args);
      if (!(result instanceof Readable)) return (result as Promise<unknown>).finally(stop);
      patchIteratorHelpers(result, false);
      return runBeforeMethods(result, ['destroy'], () => result.readable && stop());
    });
  }
}
