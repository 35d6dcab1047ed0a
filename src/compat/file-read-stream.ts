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
import { hearRejections, ignoreIfCallersError, passOn, withOwnHookErrors } from './errors.js';

const kPhase: unique symbol = Symbol('phase');

/**
 * fd-slicer answers `destroy()` with an 'error' up to the end of a file's stream. After that the
 * call does nothing, so the rest flows out and 'end' comes. Programs wait for one of the two.
 */
export class FileReadStream extends ReadStream {
  static get ['name' as string](): string {
    return 'ReadStream';
  }

  /** Set once the end is pushed. A stream that 'lingers' is destroyed, but still flows out. */
  declare [kPhase]?: 'ended' | 'lingers';

  constructor(source: Source, options: ReadStreamOptions) {
    super(streamCursor(source, options), withOwnHookErrors(options));
    hearRejections(this, options);
  }

  override read(size?: number): unknown {
    return this[kPhase] === 'lingers' ? Readable.prototype.read.call(this, size) : super.read(size);
  }

  override push(chunk: unknown, encoding?: BufferEncoding): boolean {
    return passOn(this, super.push, chunk !== null && this[kPhase] !== undefined, chunk, encoding);
  }

  override unshift(chunk: unknown, encoding?: BufferEncoding): unknown {
    return passOn(this, super.unshift, this.readableEnded, chunk, encoding);
  }

  override destroy(...args: [error?: Error]): this {
    if (this[kPhase]) ignoreIfCallersError(this, args[0]);
    return super.destroy(...args);
  }

  /** A wrapper around this may ask for less than the buffer's size, but not for more. */
  override _read(size: number): void {
    super._read(Math.min(this.readableHighWaterMark, size));
  }

  /** A wrapper around `_read`, such as a throttle, decides when the file is read. */
  override [kPull](size: number): void {
    super[kPull](size, this._read === ownRead ? Infinity : 0);
  }

  override [kEnd](): void {
    this[kPhase] = 'ended';
    super[kEnd]();
  }

  override _destroy(error: Error | null, callback: Done): void {
    if (!this[kPhase]) {
      const announces = !error && this.listenerCount('error') > 0;
      // Listeners may be gone by the time that this is emitted.
      if (announces) ignoreNextError(this);
      super._destroy(announces ? streamDestroyed() : error, callback);
    } else if (error || !this.readableFlowing || this.readableEnded) {
      super._destroy(error, callback);
    } else {
      this[kPhase] = 'lingers';
      const stop = (): void => {
        if (this[kPhase] !== 'lingers') return;
        this[kPhase] = 'ended';
        super._destroy(null, callback);
      };
      this.once('end', stop).once('pause', stop);
    }
  }
}

const ownRead = FileReadStream.prototype._read;
