import type { Source } from '../storage/source.js';
import { byteStream } from '../support/host.js';
import { type ReadRangeOptions, toSignal } from '../support/range.js';
import { Cursor, type Fetch, rangeIn, readOnce } from './cursor.js';
import { growthFor } from './growth.js';

const USUAL_READ = 64 * 1024;

/** A byte stream with no queue of its own: one pull is one read, and the first takes the hold. */
export function webStream(source: Source, options: ReadRangeOptions): ReadableStream<Uint8Array> {
  const growth = growthFor(source);
  const fetch: Fetch = (position, left) =>
    readOnce(source.storage, position, growth.next(stream, USUAL_READ, left));
  const cursor = new Cursor(source, rangeIn(source, options), fetch, toSignal(options));
  const stop = (): Promise<void> => {
    growth.release();
    return cursor.stop();
  };
  let stopped: Error | undefined;

  const stream: ReadableStream<Uint8Array> = byteStream({
    type: 'bytes',
    cancel: stop,
    async pull(controller) {
      const onStopped = (reason: Error): void => {
        stopped = reason;
        // The error waits for the read in flight, since the caller may answer it by closing the fd.
        void stop().then(() => controller.error(reason));
      };
      const refusal = growth.streak++ === 0 && cursor.open(onStopped);
      if (refusal) throw refusal;
      const bytes = await cursor.next().catch(async (error) => {
        await stop();
        throw stopped ?? error;
      });
      if (stopped) return;
      if (bytes.length > 0) controller.enqueue(bytes);
      if (!cursor.atEnd) return;
      void stop();
      // With bytes still queued, a reader that asks for more than those would get an error.
      if (controller.desiredSize !== 0) return;
      controller.close();
      // A reader that brought its own buffer waits for this.
      controller.byobRequest?.respond(0);
    },
  });
  return stream;
}
