import type { Readable } from 'node:stream';
import { ignore } from '../support/async.js';
import { nextTick } from '../support/event-loop.js';
import { NativePromise, streams } from '../support/host.js';

/**
 * The loop of a stream that can seek. Node's own takes the first end for the last, even if the
 * body of the loop seeks after it, and leaves a listener that keeps the stream from ever flowing.
 */
export async function* iterate(stream: Readable, destroyOnReturn: boolean): AsyncGenerator {
  let over = false;
  let wake = ignore;
  const listener = (): void => wake();
  const change = (): Promise<void> =>
    new NativePromise((resolve, reject) => {
      const stop = streams.finished(stream, (error) => {
        over = true;
        stop();
        if (error) reject(error);
        else resolve();
      });
      wake = () => resolve(stop());
    });
  // An error is thrown into the loop, so it is not an unhandled one.
  const onError = (): void => {};
  stream.on('readable', listener).on('error', onError);
  try {
    while (!over) {
      const chunk: unknown = stream.destroyed ? null : stream.read();
      if (chunk === null) await change();
      else yield chunk;
    }
  } finally {
    stream.off('readable', listener).off('error', onError);
    if (!over && destroyOnReturn) stream.once('error', ignore).destroy();
    // Node takes a tick to see that the listener is gone, and would then undo a `pause()`.
    await new NativePromise<void>(nextTick);
  }
}
