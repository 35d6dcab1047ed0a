// fd-slicer drops an error that the caller hands to `destroy()`, so programs that do so need no
// listener. Any other error still throws for want of one.

import type { Readable, Writable } from 'node:stream';
import { type Callback, fail, ignoreNextError, kState, type Stream } from '../streams/common.js';
import type { WriteStreamOptions } from '../streams/write-stream.js';

/** The stream whose chunk Node is refusing at this moment. */
let refusing: Stream | undefined;

/**
 * Lets the error given to `destroy()` go unheard, unless it is the stream's own. Those are marked
 * beforehand: by us, by Node when a write fails, or by `passOn`.
 */
export function ignoreIfCallersError(stream: Stream, error: Error | undefined): void {
  const own = stream[kState]?.failure || stream.errored || stream === refusing;
  if (error && !own && !stream.destroyed) ignoreNextError(stream);
}

/**
 * Calls `write`, `end`, `push` or `unshift`. Node refuses a chunk that is `late` or of a wrong type
 * before any code of the caller's can run, so a `destroy()` during such a call is Node's own.
 */
export function passOn<T>(
  stream: Stream,
  method: (...args: never[]) => T,
  late: boolean,
  ...args: unknown[]
): T {
  const outer = refusing;
  if (late || hasWrongType(stream, args[0])) refusing = stream;
  try {
    return method.apply(stream, args as never[]);
  } finally {
    refusing = outer;
  }
}

function hasWrongType(stream: Stream, chunk: unknown): boolean {
  if (ArrayBuffer.isView(chunk) || chunk == null || typeof chunk === 'string') return false;
  // That is the callback of an `end()` with no chunk.
  if (typeof chunk === 'function') return false;
  return !((stream as Readable).readableObjectMode || (stream as Writable).writableObjectMode);
}

type Hook = (callback: Callback) => void;

/** The same options but for `changes`. Not a copy, which would lose those that are inherited. */
export const amend = <T extends object>(options: T, changes: object): T =>
  Object.setPrototypeOf(changes, Object(options));

/** Makes the failure of a caller's hook count as the stream's own. */
export function withOwnHookErrors<T extends WriteStreamOptions>(options: T): T {
  const { construct, final } = options;
  if (!construct && !final) return options;
  return amend(options, { construct: markingErrors(construct), final: markingErrors(final) });
}

/** Makes a listener's rejection count as the stream's own failure. */
export function hearRejections(stream: Stream, options: WriteStreamOptions): void {
  if (!options.captureRejections) return;
  Object.assign(stream, {
    [Symbol.for('nodejs.rejection')]: (error: Error) => fail(stream, error),
  });
}

function markingErrors(hook: Hook | undefined): Hook | undefined {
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
