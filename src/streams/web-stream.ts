import type { Source } from '../storage/source.js';
import { byteStream } from '../support/host.js';
import { type ReadRangeOptions, toSignal } from '../support/range.js';
import { Cursor, rangeIn } from './cursor.js';

const CHUNK_SIZE = 64 * 1024;

/** A byte stream with no queue of its own: one pull is one chunk, and the first takes the hold. */
export function webStream(source: Source, options: ReadRangeOptions): ReadableStream<Uint8Array> {
  const cursor = new Cursor(source, rangeIn(source, options), toSignal(options));
  let pulls = 0;

  return byteStream({
    type: 'bytes',
    cancel: () => cursor.close(),
    async pull(controller) {
      const onInterrupted = (reason: Error): void => {
        // The error waits for the read in flight, since the caller may answer it by closing the fd.
        void cursor.close().then(() => controller.error(reason));
      };
      const refusal = pulls++ === 0 && cursor.open(onInterrupted);
      if (refusal) throw refusal;
      const bytes = await cursor.next(CHUNK_SIZE, Infinity).catch(async (error) => {
        await cursor.close();
        throw cursor.interruption ?? error;
      });
      if (cursor.interruption) return;
      if (bytes.length > 0) controller.enqueue(bytes);
      if (!cursor.atEnd) return;
      void cursor.close();
      // Closing with bytes still queued would fail a reader that asks for more than those.
      if (controller.desiredSize !== 0) return;
      controller.close();
      // A reader that brought its own buffer waits for this.
      controller.byobRequest?.respond(0);
    },
  });
}
