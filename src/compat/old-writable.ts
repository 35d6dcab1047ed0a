// The Writable of Node 10 and 12, which bundlers also ship, loses the error of a failed write when
// it destroys the stream, and still emits 'finish'. An upload parser would then treat a truncated
// file as complete.
import { kState } from '../streams/common.js';
import type { WriteStream } from '../streams/write-stream.js';
import { nextTick } from '../support/event-loop.js';

/**
 * Makes a stream that is built on the old Writable emit its error exactly once, and suppresses
 * 'finish' once the stream has failed or been destroyed.
 */
export function patchOldWritable(stream: WriteStream): void {
  // `writableNeedDrain` was added in Node 14.17, so a Writable that has it needs no patch.
  if (stream.writableNeedDrain !== undefined) return;
  const { _destroy, emit } = stream;
  const state = stream[kState];
  let emittedError: unknown;

  stream._destroy = (error, callback) =>
    _destroy.call(stream, error, (failure) => {
      if (failure) nextTick(() => stream.emit('error', failure));
      callback(null);
    });

  stream.emit = (event: string | symbol, ...args: unknown[]) => {
    if (event === 'finish' && (state.failure || stream.destroyed)) return false;
    if (event !== 'error') return emit.call(stream, event, ...args);
    if (emittedError && emittedError === args[0]) return false;
    emittedError = args[0];
    try {
      return emit.call(stream, event, ...args);
    } finally {
      // Without `autoDestroy`, nothing else would release the stream's reference on the slicer.
      if (state.failure) stream.destroy();
    }
  };
}
