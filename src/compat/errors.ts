// fd-slicer drops an error that the caller passes to `destroy()`, so programs that pass an error
// may have no 'error' listener. Such an error must not throw here, while the stream's own errors
// must still throw if nothing listens. Node calls `destroy()` for both kinds, so the functions in
// this file mark the stream's own errors beforehand.

import type { Readable, Writable } from 'node:stream';
import { type Callback, fail, ignoreNextError, kState, type Stream } from '../streams/common.js';
import type { WriteStreamOptions } from '../streams/write-stream.js';

/** The stream that is inside a call whose chunk Node will refuse. See `callMarkingRefusal()`. */
let refusingStream: Stream | undefined;

/**
 * Keeps the error given to `destroy()` from throwing if it has no listener, unless it is the
 * stream's own error. An own error has been marked in one of three places: in `failure` by this
 * package, in `errored` by Node when a write fails, or in `refusingStream`.
 */
export function ignoreIfCallersError(stream: Stream, error: Error | undefined): void {
  const isOwnError = stream[kState]?.failure || stream.errored || stream === refusingStream;
  if (error && !isOwnError && !stream.destroyed) ignoreNextError(stream);
}

/**
 * Calls `write`, `end`, `push` or `unshift`, and marks the stream for the duration if Node will
 * refuse the chunk. Node refuses a chunk that comes after the end or has the wrong type before any
 * of the caller's code can run, so a `destroy()` during such a call comes from Node.
 */
export function callMarkingRefusal<T>(
  stream: Stream,
  method: (...args: never[]) => T,
  isAfterEnd: boolean,
  ...args: unknown[]
): T {
  const previous = refusingStream;
  if (isAfterEnd || hasWrongType(stream, args[0])) refusingStream = stream;
  try {
    return method.apply(stream, args as never[]);
  } finally {
    refusingStream = previous;
  }
}

function hasWrongType(stream: Stream, chunk: unknown): boolean {
  if (ArrayBuffer.isView(chunk) || chunk == null || typeof chunk === 'string') return false;
  // A function in this position is the callback of an `end()` with no chunk.
  if (typeof chunk === 'function') return false;
  return !((stream as Readable).readableObjectMode || (stream as Writable).writableObjectMode);
}

type Hook = (callback: Callback) => void;

/**
 * Returns `options` with `changes` applied. The result inherits from `options`, because a copy
 * would lose the options that `options` itself inherits.
 */
export const overrideOptions = <T extends object>(options: T, changes: object): T =>
  Object.setPrototypeOf(changes, Object(options));

/** Makes an error from the caller's `construct` or `final` hook count as the stream's own. */
export function withMarkedHookErrors<T extends WriteStreamOptions>(options: T): T {
  const { construct, final } = options;
  if (!construct && !final) return options;
  return overrideOptions(options, {
    construct: markErrorsOf(construct),
    final: markErrorsOf(final),
  });
}

/**
 * With `captureRejections`, makes an async listener's rejection count as the stream's own error.
 */
export function markListenerRejections(stream: Stream, options: WriteStreamOptions): void {
  if (!options.captureRejections) return;
  Object.assign(stream, {
    [Symbol.for('nodejs.rejection')]: (error: Error) => fail(stream, error),
  });
}

function markErrorsOf(hook: Hook | undefined): Hook | undefined {
  if (typeof hook !== 'function') return undefined;
  return function (this: Stream, callback) {
    try {
      hook.call(this, (error) => {
        if (error) this[kState].failure ??= error;
        callback(error);
      });
    } catch (exception) {
      this[kState].failure ??= exception as Error;
      throw exception;
    }
  };
}
