// The Writable of Node 10 and 12, which bundlers also ship, loses the error of a failed write when
// it destroys the stream, and emits 'finish' all the same. An upload parser takes that for a whole file.
import { kState } from '../streams/common.js';
import type { WriteStream } from '../streams/write-stream.js';
import { nextTick } from '../support/event-loop.js';

/** Makes such a stream emit its error once, and no 'finish' after it has failed or is destroyed. */
export function mendOldWritable(stream: WriteStream): void {
  // This came with Node 14.17.
  if (stream.writableNeedDrain !== undefined) return;
  const { _destroy, emit } = stream;
  const state = stream[kState];
  let emitted: unknown;

  stream._destroy = (error, callback) =>
    _destroy.call(stream, error, (failure) => {
      if (failure) nextTick(() => stream.emit('error', failure));
      callback(null);
    });

  stream.emit = (event: string | symbol, ...args: unknown[]) => {
    if (event === 'finish' && (state.failure || stream.destroyed)) return false;
    if (event !== 'error') return emit.call(stream, event, ...args);
    if (emitted && emitted === args[0]) return false;
    emitted = args[0];
    try {
      return emit.call(stream, event, ...args);
    } finally {
      // Without `autoDestroy`, nothing else would release the reference.
      if (state.failure) stream.destroy();
    }
  };
}
