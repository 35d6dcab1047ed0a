// fd-slicer drops an error that the caller hands to `destroy()`, so programs that do so need no
// listener. Any other error still throws for want of one.
import { type Callback, fail, hush, kState, type Stream } from '../streams/options.js';
import type { WriteStreamOptions } from '../streams/write-stream.js';
import { codeOf } from '../support/errors.js';

export function hushIfCallers(stream: Stream, error: Error | null): void {
  if (error && !stream[kState].failure && !/^ERR_/.test(codeOf(error) ?? '')) hush(stream);
}

type Hook = (callback: Callback) => void;

/** The same options but for `changes`. Not a copy, which would lose those that are inherited. */
export const amend = <T extends object>(options: T, changes: object): T =>
  Object.setPrototypeOf(changes, Object(options));

/** Makes the failure of a caller's hook count as the stream's own. */
export function withLoudHooks<T extends WriteStreamOptions>(options: T): T {
  const { construct, final } = options;
  if (!construct && !final) return options;
  return amend(options, { construct: loudly(construct), final: loudly(final) });
}

/** And so for a listener that rejects. */
export function hearRejections(stream: Stream, options: WriteStreamOptions): void {
  if (!options.captureRejections) return;
  Object.assign(stream, {
    [Symbol.for('nodejs.rejection')]: (error: Error) => fail(stream, error),
  });
}

function loudly(hook: Hook | undefined): Hook | undefined {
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
