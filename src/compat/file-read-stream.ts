import type { Source } from '../storage/source.js';
import { ignoreNextError } from '../streams/common.js';
import {
  kEnd,
  kPull,
  ReadStream,
  type ReadStreamOptions,
  streamCursor,
} from '../streams/read-stream.js';
import type { Done } from '../support/async.js';
import { streamDestroyed } from '../support/errors.js';
import { Readable } from '../support/host.js';
import {
  callMarkingRefusal,
  ignoreIfCallersError,
  markListenerRejections,
  withMarkedHookErrors,
} from './errors.js';

const kPhase: unique symbol = Symbol('phase');

/**
 * The read stream of a file. In fd-slicer, `destroy()` emits an 'error' if the stream has not
 * pushed its end yet. After that point `destroy()` does nothing, so the buffered data is still
 * delivered and 'end' follows. Programs wait for one of those two events, so this class reproduces
 * both.
 */
export class FileReadStream extends ReadStream {
  static get ['name' as string](): string {
    return 'ReadStream';
  }

  /**
   * Set once `push(null)` has been called. 'draining' means that the stream was then destroyed
   * while flowing, and is still delivering its buffered data.
   */
  declare [kPhase]?: 'ended' | 'draining';

  constructor(source: Source, options: ReadStreamOptions) {
    super(streamCursor(source, options), withMarkedHookErrors(options));
    markListenerRejections(this, options);
  }

  override read(size?: number): unknown {
    return this[kPhase] === 'draining'
      ? Readable.prototype.read.call(this, size)
      : super.read(size);
  }

  override push(chunk: unknown, encoding?: BufferEncoding): boolean {
    return callMarkingRefusal(
      this,
      super.push,
      chunk !== null && this[kPhase] !== undefined,
      chunk,
      encoding,
    );
  }

  override unshift(chunk: unknown, encoding?: BufferEncoding): unknown {
    return callMarkingRefusal(this, super.unshift, this.readableEnded, chunk, encoding);
  }

  override destroy(...args: [error?: Error]): this {
    if (this[kPhase]) ignoreIfCallersError(this, args[0]);
    return super.destroy(...args);
  }

  /**
   * As in fd-slicer, a wrapper around `_read()` may ask for less than the `highWaterMark`, but not
   * for more.
   */
  override _read(size: number): void {
    super._read(Math.min(this.readableHighWaterMark, size));
  }

  /**
   * Prefetching is off if `_read` is wrapped, because the wrapper, such as a throttle, must decide
   * when the file is read.
   */
  override [kPull](size: number): void {
    super[kPull](size, this._read === ownRead ? Infinity : 0);
  }

  override [kEnd](): void {
    this[kPhase] = 'ended';
    super[kEnd]();
  }

  override _destroy(error: Error | null, callback: Done): void {
    if (!this[kPhase]) {
      const emitsDestroyedError = !error && this.listenerCount('error') > 0;
      // The error is emitted later, and must not throw if the listeners have been removed by then.
      if (emitsDestroyedError) ignoreNextError(this);
      super._destroy(emitsDestroyedError ? streamDestroyed() : error, callback);
    } else if (error || !this.readableFlowing || this.readableEnded) {
      super._destroy(error, callback);
    } else {
      this[kPhase] = 'draining';
      const stop = (): void => {
        if (this[kPhase] !== 'draining') return;
        this[kPhase] = 'ended';
        super._destroy(null, callback);
      };
      this.once('end', stop).once('pause', stop);
    }
  }
}

const ownRead = FileReadStream.prototype._read;
