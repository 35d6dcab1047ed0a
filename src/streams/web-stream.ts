import type { Source } from '../storage/source.js';
import type { ReadRangeOptions } from '../support/range.js';
import { Cursor, rangeIn, readOnce } from './cursor.js';
import { Growth } from './growth.js';

const USUAL_READ = 64 * 1024;

/** A byte stream with no queue of its own: one pull is one read, and the first takes the hold. */
export function webStream(source: Source, options: ReadRangeOptions): ReadableStream<Uint8Array> {
  const growth = new Growth();
  const cursor = new Cursor(source, rangeIn(source, options), (position, left) =>
    readOnce(source.storage, position, growth.next(stream, USUAL_READ, left)),
  );
  const stop = (): Promise<void> => {
    growth.release();
    return cursor.stop();
  };

  const stream: ReadableStream<Uint8Array> = new ReadableStream({
    type: 'bytes',
    cancel: stop,
    async pull(controller) {
      const fail = (error: unknown): void => {
        growth.release();
        controller.error(error);
      };
      const refusal = growth.streak++ === 0 && cursor.open(fail);
      if (refusal) throw refusal;
      const bytes = await cursor.next().catch(async (error) => {
        await stop();
        throw error;
      });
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
