// What a slicer's `close()` does to a write stream.
import type { Writable } from 'node:stream';
import type { Hold } from '../storage/hold.js';
import type { Source } from '../storage/source.js';
import { lengthOf } from '../support/buffers.js';
import type { Entry } from './batch.js';
import { ignoreNextError, kState, type State } from './common.js';

export interface ClosingState extends State {
  readonly source: Source;
  readonly hold: Hold;
  /** The chunks of the write in flight, whose callback Node is waiting for. */
  batch: Entry[] | undefined;
  /**
   * Whether the slicer's `close()` waits for this stream, and so must reject if the stream fails.
   */
  isAwaitedByClose: boolean;
  /**
   * Whether the `final` hook is running. A `close()` may then be the hook's own call, and must not
   * wait for the stream.
   */
  inFinal: boolean;
}

type Stream = Writable & { [kState]: ClosingState };

/**
 * Lets a stream that was ended finish, and fails any other. If that drops accepted bytes and the
 * user has no 'error' listener, `close()` rejects.
 */
export function interrupt(stream: Stream, reason: Error, watchesSignal: boolean): void {
  const state = stream[kState];
  if (state.inFinal) return void state.hold.release();
  if (stream.destroyed || state.isAwaitedByClose) return;
  // `end(chunk)` does not mark the stream as ended if that chunk is refused at once.
  if (stream.writableEnded || stream.errored) {
    state.isAwaitedByClose = true;
    return void ignoreNextError(stream);
  }
  const mayLoseBytesUnreported = stream.writableLength > 0 && !hasListener(stream, watchesSignal);
  const dropsChunks = hasWaitingChunks(stream);
  // By the time of the 'error', the write in flight has either succeeded or set `state.failure`.
  stream.once('error', () => {
    if (mayLoseBytesUnreported && (dropsChunks || state.failure))
      state.source.lifetime.recordFailure(reason);
  });
  stream.destroy(reason);
}

/**
 * Whether the user listens for 'error'. Node adds listeners that report to nobody: one for a
 * signal, and one for each `pipe()`, which also adds an 'unpipe' listener.
 */
function hasListener(stream: Stream, watchesSignal: boolean): boolean {
  const pipes = stream.listenerCount('unpipe');
  return stream.listenerCount('error') > pipes + Number(watchesSignal);
}

function hasWaitingChunks(stream: Stream): boolean {
  const chunks = (stream[kState].batch ?? []).map(({ chunk }) => chunk as Buffer);
  return stream.writableLength > (stream.writableObjectMode ? chunks.length : lengthOf(chunks));
}
