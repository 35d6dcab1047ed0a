// What a slicer's `close()` does to a write stream.
import type { Writable } from 'node:stream';
import type { Hold } from '../storage/hold.js';
import type { Source } from '../storage/source.js';
import { lengthOf } from '../support/buffers.js';
import type { Entry } from './batch.js';
import { ignoreNextError, kState, type State } from './options.js';

export interface ClosingState extends State {
  readonly source: Source;
  readonly hold: Hold;
  /** The chunks that Node has handed over and has had no answer for. */
  batch: Entry[] | undefined;
  /** Whether `close()` waits for this stream, and so answers for its error. */
  awaited: boolean;
  /** Whether a `close()` may be the option `final`'s own, and so can't wait for the stream. */
  inFinal: boolean;
}

type Stream = Writable & { [kState]: ClosingState };

/** Waits for a stream that was ended, and fails any other. */
export function interrupt(stream: Stream, reason: Error, watchesSignal: boolean): void {
  const state = stream[kState];
  if (state.inFinal) return void state.hold.release();
  if (stream.destroyed || state.awaited) return;
  // `end(chunk)` does not mark the stream as ended if that chunk is refused at once.
  if (stream.writableEnded || stream.errored) {
    state.awaited = true;
    return void ignoreNextError(stream);
  }
  const isAtStake = stream.writableLength > 0 && !hasListener(stream, watchesSignal);
  const dropsChunks = hasWaitingChunks(stream);
  // By the time of the 'error', the batch has been written, or has been dropped and is a failure.
  stream.once('error', () => {
    if (isAtStake && (dropsChunks || state.failure)) state.source.lifetime.fail(reason);
  });
  stream.destroy(reason);
}

/** Node listens for 'error' too, and tells nobody: once for a signal, and once for each `pipe()`. */
function hasListener(stream: Stream, watchesSignal: boolean): boolean {
  const pipes = stream.listenerCount('unpipe');
  return stream.listenerCount('error') > pipes + Number(watchesSignal);
}

function hasWaitingChunks(stream: Stream): boolean {
  const chunks = (stream[kState].batch ?? []).map(({ chunk }) => chunk as Buffer);
  return stream.writableLength > (stream.writableObjectMode ? chunks.length : lengthOf(chunks));
}
