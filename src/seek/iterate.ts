import { ignore } from '../support/async.js';
import { breakOff, takenByEarlierLoop } from '../support/errors.js';
import { nextTick } from '../support/event-loop.js';
import { NativePromise, Readable, streams } from '../support/host.js';
import { before, define, type Methods } from '../support/members.js';
import { kPass, type Rewindable } from './rewindable.js';

/**
 * The loop of a stream that can seek. Node's own takes the first end for the last, even if the
 * body of the loop seeks after it, and leaves a listener that keeps the stream from ever flowing.
 */
export function iterate(stream: Rewindable, destroyOnReturn: boolean): AsyncGenerator {
  const pass = stream[kPass];
  let [over, wake, leave] = [false, ignore, ignore];
  const [listener, onError] = [(): void => wake(), (): void => {}];
  const change = (): Promise<void> =>
    new NativePromise((resolve, reject) => {
      const stop = streams.finished(stream as Readable, (error) => {
        [over, pass.loopWaits] = [true, false];
        if (error) reject(error);
        wake();
      });
      wake = () => resolve(stop());
    });
  async function* steps(): AsyncGenerator {
    if (pass.loop) throw takenByEarlierLoop();
    // An error is thrown into the loop, so it is not an unhandled one.
    stream.on('readable', listener).on('error', onError);
    leave = () => {
      stream.off('readable', listener).off('error', onError);
      if (!over && destroyOnReturn) stream.once('error', ignore).destroy(breakOff());
      [over, leave, pass.loopWaits] = [true, ignore, false];
      wake();
    };
    try {
      for (let hasYielded = false; !over; ) {
        pass.loopWaits = false;
        const chunk: unknown = stream.destroyed ? null : stream.read();
        hasYielded ||= chunk !== null;
        pass.loopWaits = chunk === null && hasYielded && destroyOnReturn;
        if (chunk === null) await change();
        else yield chunk;
      }
    } finally {
      leave();
      // Node takes a tick to see that the listener is gone, and would then undo a `pause()`.
      await new NativePromise<void>(nextTick);
    }
  }
  // A generator would keep these behind a step that waits, and that would take the next seek's bytes.
  return before(Object.assign(steps(), { stream }), ['return', 'throw'], () => leave());
}

const HELPERS = 'map filter flatMap drop take asIndexedPairs compose forEach some every find';

/** Node's helpers read ahead, and see only at their next chunk that they were left. These see at once. */
export function stopWithHelpers(target: Readable, isSeeking: boolean): void {
  for (const name of HELPERS.split(' ').filter((each) => each in target)) {
    define(target, name, function (this: Readable, ...args: unknown[]) {
      const loop = isSeeking && name !== 'compose' ? this[Symbol.asyncIterator]() : undefined;
      const stop = (): unknown => (loop ? loop.return?.() : this.destroy());
      const result = (Readable.prototype as unknown as Methods)[name]?.apply(loop ?? this, args);
      if (!(result instanceof Readable)) return (result as Promise<unknown>).finally(stop);
      stopWithHelpers(result, false);
      return before(result, ['destroy'], () => result.readable && stop());
    });
  }
}
