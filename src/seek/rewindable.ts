// This is the only file that touches Node's private stream state. A Readable ends once, and its
// public API has no way back, but a seek after the end must make it readable again. `_undestroy()`,
// which `net.Socket` uses to reconnect, does most of that. The rest takes a few fields of
// `_readableState`, so the seek tests run on every supported runtime.
import { callInMicrotask, ignore } from '../support/async.js';
import { isConsumerAbort, takenByEarlierLoop } from '../support/errors.js';
import { nextIteration } from '../support/event-loop.js';
import { Readable } from '../support/host.js';
import {
  isInPipeline,
  ListenerTrackingReadable,
  removeHelperListeners,
  settleHelpers,
} from './leftovers.js';

type Flag = 'paused' | 'autoDestroy' | 'ended' | 'destroyed';

interface Internals {
  _undestroy(): void;
  _readableState: Record<Flag | `${'data' | 'end' | 'error' | 'close'}Emitted`, boolean> & {
    buffer: unknown;
    bufferIndex: number;
    highWaterMark: number;
    pipes: (NodeJS.WritableStream & { destroyed?: boolean })[];
    flowing: boolean | null;
  };
}

/** The state that a seek needs in order to restart the stream. */
interface RewindState {
  readonly highWaterMark: number;
  /**
   * Node emits 'end', and then calls `destroy()` even if an 'end' listener has called `seek()`.
   * This field is 'end' during the event, and then 'destroy' until Node has made that call.
   */
  endPhase: 'reading' | 'end' | 'destroy';
  /** Whether there has been a 'data' listener since the last seek. */
  hadDataListener: boolean;
  /**
   * True if the last `pause()` was meant for the next consumer, so a seek must keep the stream
   * paused. A pause that was left by a consumer that has since detached is not kept.
   */
  keepsPause?: boolean;
  /** Whether a `for await` loop has had a chunk, and is waiting for the next. */
  isLoopWaiting?: boolean;
  /**
   * Set if a `for await` loop was waiting at the last seek. That loop may have been abandoned, and
   * then discards the bytes that it takes. 'joined' means that another consumer has been added
   * since.
   */
  loopAtLastSeek?: 'alone' | 'joined' | undefined;
}

export const kRewind: unique symbol = Symbol('rewind');

const stateOf = (stream: Readable) => (stream as unknown as Internals)._readableState;

/** A Readable that can drop what it has buffered and start over, even after 'end' and 'close'. */
export class Rewindable extends ListenerTrackingReadable {
  /** @internal */
  readonly [kRewind]: RewindState;

  /** @internal */
  constructor(highWaterMark: number, autoDestroy: boolean) {
    super({ highWaterMark, autoDestroy });
    this[kRewind] = { highWaterMark, endPhase: 'reading', hadDataListener: false };
  }

  /** @internal */
  override on(event: string | symbol, listener: Parameters<Readable['on']>[1]): this {
    if (!this[kRewind] || (event !== 'data' && event !== 'readable'))
      return super.on(event, listener);
    this[kRewind].keepsPause = false;
    if (this[kRewind].loopAtLastSeek) {
      // A loop from before the seek may still be reading. A new 'readable' listener would lose
      // chunks to that loop, and so would a pipe on a finished stream, so both throw. The other
      // cases are safe: a 'data' listener sees every chunk, and any other listener on a finished
      // stream waits for the next seek.
      const wouldLoseBytes = this.readable ? event === 'readable' : stateOf(this).pipes.length > 0;
      if (wouldLoseBytes) throw takenByEarlierLoop();
      this[kRewind].loopAtLastSeek = 'joined';
    }
    return super.on(event, listener);
  }

  /** @internal */
  override pause(): this {
    const rewindState = this[kRewind];
    rewindState.keepsPause ||=
      !hasConsumer(this) && (!this.readable || !rewindState.hadDataListener);
    super.pause();
    // Some versions of Node ignore `pause()` and `resume()` on a destroyed stream, which a seek revives.
    if (this.destroyed) Object.assign(stateOf(this), { flowing: false, paused: true });
    return this;
  }

  /** @internal */
  override resume(): this {
    this[kRewind].keepsPause = false;
    if (this.destroyed && this.isPaused()) resetFlowState(this);
    return super.resume();
  }

  /**
   * Node schedules 'end' and 'close' a tick ahead. If a seek comes in between, the event is out of
   * date and is dropped here.
   * @internal
   */
  override emit(event: string | symbol, ...args: unknown[]): boolean {
    const rewindState = this[kRewind];
    const state = stateOf(this);
    rewindState.hadDataListener ||= this.listenerCount('data') > 0;
    if (event === 'close' && !this.destroyed) {
      state.errorEmitted = state.closeEmitted = false;
      return false;
    }
    if (event !== 'end') return super.emit(event, ...args);
    state.endEmitted = state.ended;
    rewindState.endPhase = 'end';
    let hadListeners = false;
    try {
      hadListeners = state.ended && super.emit(event, ...args);
    } finally {
      rewindState.endPhase = 'reading';
    }
    if (state.autoDestroy) rewindState.endPhase = 'destroy';
    return hadListeners;
  }

  /** @internal */
  override destroy(error?: Error): this {
    const rewindState = this[kRewind];
    if (rewindState.endPhase === 'destroy') {
      rewindState.endPhase = 'reading';
      // This is Node's automatic call after 'end'. It is delayed by one event-loop iteration, so
      // that a seek which follows at once finds the file still open.
      if (this.readableEnded) nextIteration(() => this.readableEnded && this.destroy());
      return this;
    }
    // `ended` is cleared, or `pipeline()` would wait for an 'end' that never comes.
    if (this.readableLength > 0) stateOf(this).ended = false;
    // As in fs-readstream-seek, a consumer that stops early is no failure. The exception is a loop
    // that may have taken another consumer's bytes.
    if (!isConsumerAbort(error)) return super.destroy(error);
    return super.destroy(
      rewindState.loopAtLastSeek === 'joined' ? takenByEarlierLoop() : undefined,
    );
  }

  /** @internal */
  override read(size?: number): unknown {
    // As in `streams/read-stream.ts`: some versions of Node keep flowing for a tick after
    // `destroy()`, and a cancelled `toWeb()` stream would throw on such a chunk.
    if (this.destroyed && this.readableFlowing) return null;
    if (size && this.readableEncoding && size < this.readableLength) joinStrings(this, size);
    return super.read(size);
  }
}

/**
 * Joins the first strings of the buffer until they hold `size` characters. Some versions of Node
 * return too much from a `read(n)` that spans two strings.
 */
function joinStrings(stream: Readable, size: number): void {
  const state = stateOf(stream);
  const strings = state.buffer;
  if (!Array.isArray(strings)) return;
  while (strings[state.bufferIndex].length < size) {
    const first = state.bufferIndex++;
    strings[first + 1] = strings[first] + strings[first + 1];
    strings[first] = null;
  }
}

export const isEmittingEnd = (stream: Rewindable): boolean => stream[kRewind].endPhase === 'end';
const hasConsumer = (stream: Readable): boolean =>
  stream.listenerCount('data') + stream.listenerCount('readable') > 0;

/** Leaves the stream neither flowing nor paused, as a new one is. */
function resetFlowState(stream: Readable): void {
  Object.assign(stateOf(stream), { flowing: null, paused: false });
}

function unpipeFinished(stream: Rewindable): void {
  for (const destination of [...stateOf(stream).pipes]) {
    if (!stream.readableEnded && !destination.destroyed) continue;
    const endListeners = isEmittingEnd(stream) ? stream.rawListeners('end') : [];
    stream.unpipe(destination);
    // `unpipe()` has removed the pipe's 'end' listener, but the running `emit()` would still call
    // that listener later, which would disconnect a pipe that is made after the seek. The listener
    // runs only once, so calling it now makes the later call harmless.
    for (const listener of endListeners)
      if (!stream.rawListeners('end').includes(listener)) listener();
  }
}

/**
 * A stream is finished once it is destroyed or has ended. With `autoDestroy`, an ended stream that
 * still has a 'data' or 'readable' listener is not finished until it is destroyed, because Node's
 * `finished()` and `pipeline()` wait for 'close'.
 */
function isFinished(stream: Readable): boolean {
  const continuesAfterEnd = stateOf(stream).autoDestroy && hasConsumer(stream);
  return stream.destroyed || (stream.readableEnded && !continuesAfterEnd);
}

/**
 * Prepares a seek: removes what finished consumers have left on the stream. Returns whether the
 * stream had finished.
 * @param hasConsumed Whether any bytes were taken since the last seek.
 * @param isEndAwaited Whether the user listens for 'end' or 'close'.
 */
export function detachFinishedConsumers(
  stream: Rewindable,
  hasConsumed: boolean,
  isEndAwaited: boolean,
): boolean {
  const rewindState = stream[kRewind];
  const state = stateOf(stream);
  // A pipeline whose destination is destroyed is about to destroy this stream. That must happen
  // before the seek, and not after it.
  if (state.pipes.some((destination) => destination.destroyed) && isInPipeline(stream))
    stream.destroy();
  unpipeFinished(stream);
  if (isFinished(stream)) settleHelpers(stream);
  // This is checked again, because a helper's callback may have called `seek()`.
  const hasFinished = isFinished(stream);
  if (hasFinished) {
    unpipeFinished(stream);
    removeHelperListeners(stream);
    stream.off('error', ignore);
    // A large `read(n)` raises the stream's `highWaterMark`.
    state.highWaterMark = rewindState.highWaterMark;
  }
  // The next consumer must not find the stream flowing or paused on behalf of a consumer that has
  // left.
  const hasConsumerLeft =
    !hasConsumer(stream) &&
    (hasFinished || rewindState.hadDataListener || (hasConsumed && !state.flowing));
  // The exception is a stream that was resumed with no listener, only to reach its end.
  const flowsToEnd =
    state.flowing && isEndAwaited && (!hasFinished || rewindState.endPhase === 'end');
  if (hasConsumerLeft && !flowsToEnd && !rewindState.keepsPause) resetFlowState(stream);
  rewindState.hadDataListener = false;
  rewindState.loopAtLastSeek =
    rewindState.isLoopWaiting && rewindState.endPhase !== 'end' ? 'alone' : undefined;
  return hasFinished;
}

/** Empties the stream and makes it readable. */
export function rewind(stream: Readable): void {
  const state = stateOf(stream);
  const wasDestroyed = stream.destroyed;
  // With the flags set as below, `read()` drains the buffer without calling `_read()` or emitting
  // 'data'. It also makes Node emit 'readable' for the next chunk.
  state.ended = false;
  state.destroyed = state.closeEmitted = true;
  do Readable.prototype.read.call(stream);
  while (stream.readableLength > 0);
  state.dataEmitted = false;
  (stream as unknown as Internals)._undestroy();
  // Some versions of Node do not start a destroyed stream for a new listener.
  if (wasDestroyed && state.flowing === null && stream.listenerCount('data') > 0) stream.resume();
  // A consumer that is already waiting will not call `read()` again, so this starts the next read
  // for it.
  callInMicrotask(
    () => (stream.readableFlowing || stream.listenerCount('readable') > 0) && stream.read(0),
  );
}
