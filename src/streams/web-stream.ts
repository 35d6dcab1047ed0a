import type { Source } from '../storage/source.js';
import { byteStream } from '../support/host.js';
import type { ReadRangeOptions } from '../support/range.js';
import { Cursor } from './cursor.js';
import { toReadRequest } from './request.js';

const CHUNK_SIZE = 64 * 1024;

/**
 * A byte stream with no queue of its own. Each pull reads one chunk, and the first pull takes the
 * hold.
 */
export function webStream(source: Source, options: ReadRangeOptions): ReadableStream<Uint8Array> {
  const cursor = new Cursor(source, toReadRequest(options));
  let pulls = 0;

  return byteStream({
    type: 'bytes',
    cancel: () => cursor.close(),
    async pull(controller) {
      const onInterrupted = (reason: Error): void => {
        // The error is reported after the read in flight, because the caller may react by closing
        // the fd.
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
      // Closing while bytes are still queued would fail a BYOB read that asks for more than those.
      // The next pull closes instead.
      if (controller.desiredSize !== 0) return;
      controller.close();
      // A pending BYOB read settles only after this response.
      controller.byobRequest?.respond(0);
    },
  });
}
