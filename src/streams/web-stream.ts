import { Hold, type Source } from '../storage/lifetime.js';
import { take } from '../storage/storage.js';
import { toPromise } from '../support/async.js';
import type { OwnBuffer } from '../support/buffers.js';
import { type ReadRangeOptions, shortfall, toReadRange } from '../support/range.js';
import { Growth } from './growth.js';

const USUAL_READ = 64 * 1024;

/** A byte stream with no queue of its own: one pull is one read, and the first takes the hold. */
export function webStream(
  { storage, lifetime, sized }: Source,
  options: ReadRangeOptions,
): ReadableStream<Uint8Array> {
  const range = toReadRange(options, storage.limit, sized);
  const { end } = range;
  const growth = new Growth();
  let position = range.start;
  let hold: Hold | undefined;
  let stopped = false;
  const stop = async (): Promise<void> => {
    stopped = true;
    growth.release();
    await hold?.stop();
  };

  const stream: ReadableStream<Uint8Array> = new ReadableStream({
    type: 'bytes',
    cancel: stop,
    async pull(controller) {
      hold ??= new Hold(lifetime, (reason) => {
        controller.error(reason);
        void stop();
      });
      try {
        const length = growth.next(stream, USUAL_READ, end - position);
        const reading = take(storage, position, length, position + length === end);
        const bytes = await toPromise<OwnBuffer>((done) => hold?.run('read', reading, done));
        if (stopped) return;
        growth.streak++;
        position += bytes.length;
        const last = bytes.length === 0 || position === end;
        const error = last && shortfall(range, position);
        if (error) throw error;
        if (bytes.length > 0) controller.enqueue(bytes);
        if (!last) return;
        void stop();
        controller.close();
        // A reader that brought its own buffer waits for this.
        controller.byobRequest?.respond(0);
      } catch (error) {
        await stop();
        throw error;
      }
    },
  });
  return stream;
}
