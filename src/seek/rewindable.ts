// The one file that touches Node's stream internals.
// A Readable ends once, and its public API has no way back, but a seek after the last read must
// make it readable again. `_undestroy()` does most of that: `net.Socket` uses it to reconnect. The
// rest is a few fields of `_readableState`, and the seek tests run on every supported runtime.
import { ignore, soon } from '../support/async.js';
import { isBreakOff, takenByEarlierLoop } from '../support/errors.js';
import { nextTurn } from '../support/event-loop.js';
import { Readable } from '../support/host.js';
import { isInPipeline, Listened, removeHelpers, settleHelpers } from './leftovers.js';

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

interface Pass {
  readonly highWaterMark: number;
  /** Node emits 'end', and then calls `destroy()` whatever the listeners have done. */
  step: 'reading' | 'end' | 'destroy';
  /** Whether there has been a 'data' listener since the last rewind. */
  heard: boolean;
  /** Whether a loop has had a chunk, and waits for the next. */
  loopWaits?: boolean;
  /** Set if one did at the last seek. It may be one that was left, and drops what it gets. */
  loop?: 'alone' | 'joined' | undefined;
}

export const kPass: unique symbol = Symbol('pass');

const stateOf = (stream: Readable) => (stream as unknown as Internals)._readableState;

/** A Readable that can drop what it has buffered and start over, even after 'end' and 'close'. */
export class Rewindable extends Listened {
  /** @internal */
  readonly [kPass]: Pass;

  /** @internal */
  constructor(highWaterMark: number, autoDestroy: boolean) {
    super({ highWaterMark, autoDestroy });
    this[kPass] = { highWaterMark, step: 'reading', heard: false };
  }

  /** @internal */
  override on(event: string | symbol, listener: Parameters<Readable['on']>[1]): this {
    if (this[kPass]?.loop && (event === 'data' || event === 'readable')) {
      // A listener for 'data' sees what the loop takes, and one on a stream that is over awaits a seek.
      const endsShort = this.readable ? event === 'readable' : stateOf(this).pipes.length > 0;
      if (endsShort) throw takenByEarlierLoop();
      this[kPass].loop = 'joined';
    }
    return super.on(event, listener);
  }

  /**
   * Node decides on 'end' and 'close' a tick ahead, and a rewind in between makes them untrue.
   * @internal
   */
  override emit(event: string | symbol, ...args: unknown[]): boolean {
    const pass = this[kPass];
    const state = stateOf(this);
    pass.heard ||= this.listenerCount('data') > 0;
    if (event === 'close' && !this.destroyed) {
      state.errorEmitted = state.closeEmitted = false;
      return false;
    }
    if (event !== 'end') return super.emit(event, ...args);
    state.endEmitted = state.ended;
    pass.step = 'end';
    let listened = false;
    try {
      listened = state.ended && super.emit(event, ...args);
    } finally {
      pass.step = 'reading';
    }
    if (state.autoDestroy) pass.step = 'destroy';
    return listened;
  }

  /** @internal */
  override destroy(error?: Error): this {
    const pass = this[kPass];
    if (pass.step === 'destroy') {
      pass.step = 'reading';
      // A turn later, so that a seek which follows at once finds the file still open.
      if (this.readableEnded) nextTurn(() => this.readableEnded && this.destroy());
      return this;
    }
    // Without this, `pipeline()` would wait for the 'end' of what is buffered.
    if (this.readableLength > 0) stateOf(this).ended = false;
    // A consumer that breaks off is no failure, as in the original, unless it took another's bytes.
    if (!isBreakOff(error)) return super.destroy(error);
    return super.destroy(pass.loop === 'joined' ? takenByEarlierLoop() : undefined);
  }

  /** @internal */
  override read(size?: number): unknown {
    // As in the core's ReadStream: nothing may flow into a cancelled `toWeb` stream.
    if (this.destroyed && this.readableFlowing) return null;
    if (size && this.readableEncoding && size < this.readableLength) joinStrings(this, size);
    return super.read(size);
  }
}

/** Some versions of Node answer a `read(n)` that spans two strings with too much. */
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

export const isEmittingEnd = (stream: Rewindable): boolean => stream[kPass].step === 'end';
const hasConsumer = (stream: Readable): boolean =>
  stream.listenerCount('data') + stream.listenerCount('readable') > 0;

function unpipeFinished(stream: Rewindable): void {
  for (const to of [...stateOf(stream).pipes]) {
    if (!stream.readableEnded && !to.destroyed) continue;
    const due = isEmittingEnd(stream) ? stream.rawListeners('end') : [];
    stream.unpipe(to);
    // This 'end' has yet to reach the pipe. It must do so now, or it would undo the next pipe.
    for (const listener of due) if (!stream.rawListeners('end').includes(listener)) listener();
  }
}

/** Helpers wait for 'close', so they go on with a listener that reads on from the 'end'. */
function isOver(stream: Readable): boolean {
  const readsOn = stateOf(stream).autoDestroy && hasConsumer(stream);
  return stream.destroyed || (stream.readableEnded && !readsOn);
}

/**
 * Clears away what is left of the consumers that are done, and returns whether the stream was over.
 * @param moved Whether any bytes were taken since the last seek.
 * @param awaited Whether the caller listens for 'end' or 'close'.
 */
export function dismiss(stream: Rewindable, moved: boolean, awaited: boolean): boolean {
  const pass = stream[kPass];
  const state = stateOf(stream);
  // A pipeline that has lost its sink is about to do this, and must not do it after the seek.
  if (state.pipes.some((to) => to.destroyed) && isInPipeline(stream)) stream.destroy();
  unpipeFinished(stream);
  if (isOver(stream)) settleHelpers(stream);
  // Asked again, since one of their callbacks may have started the stream anew.
  const over = isOver(stream);
  if (over) {
    unpipeFinished(stream);
    removeHelpers(stream);
    stream.off('error', ignore);
    // A large `read(n)` raises it.
    state.highWaterMark = pass.highWaterMark;
  }
  // The next consumer must not find the stream flowing or paused for one that has gone.
  const left = !hasConsumer(stream) && (over || pass.heard || (moved && !state.flowing));
  // But a stream may be let run with no listener, only to reach its end.
  const runsOut = state.flowing && awaited && (!over || pass.step === 'end');
  if (left && !runsOut) Object.assign(state, { flowing: null, paused: false });
  pass.heard = false;
  pass.loop = pass.loopWaits && pass.step !== 'end' ? 'alone' : undefined;
  return over;
}

/** Empties the stream and makes it readable. */
export function rewind(stream: Readable): void {
  const state = stateOf(stream);
  const wasDestroyed = stream.destroyed;
  // In this state a read asks for nothing and emits nothing. It also arms 'readable' again.
  state.ended = false;
  state.destroyed = state.closeEmitted = true;
  do Readable.prototype.read.call(stream);
  while (stream.readableLength > 0);
  state.dataEmitted = false;
  (stream as unknown as Internals)._undestroy();
  // Some versions of Node do not start a destroyed stream for a new listener.
  if (wasDestroyed && state.flowing === null && stream.listenerCount('data') > 0) stream.resume();
  // A consumer that is waiting will not ask again.
  soon(() => (stream.readableFlowing || stream.listenerCount('readable') > 0) && stream.read(0));
}
