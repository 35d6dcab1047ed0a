import type { Memory } from '../storage/memory.js';
import { announceWrite, type Source } from '../storage/source.js';
import type { Written } from '../storage/storage.js';
import { callbackOnce } from '../streams/batch.js';
import { type Callback, kState } from '../streams/common.js';
import { kStore, WriteStream, type WriteStreamOptions } from '../streams/write-stream.js';
import { ignore } from '../support/async.js';
import { lengthOf } from '../support/buffers.js';
import { warnOfNoLimit } from '../support/errors.js';
import { nextTick } from '../support/event-loop.js';
import {
  amend,
  hearRejections,
  ignoreIfCallersError,
  passOn,
  withOwnHookErrors,
} from './errors.js';
import { mendOldWritable } from './old-writable.js';

let hasWarned = false;

/** As in fd-slicer, an `end` of `NaN` is no limit, and an error given to `destroy()` needs no listener. */
export class FileWriteStream extends WriteStream {
  static get ['name' as string](): string {
    return 'WriteStream';
  }

  constructor(source: Source, options: WriteStreamOptions) {
    const { end } = options;
    const unlimited = end !== undefined && Number.isNaN(Number(end));
    super(source, withOwnHookErrors(unlimited ? amend(options, { end: Infinity }) : options));
    hearRejections(this, options);
    mendOldWritable(this);
    if (!unlimited) return;
    this.endOffset = Number.NaN;
    // It is seldom what was meant.
    if (!hasWarned) warnOfNoLimit(end);
    hasWarned = true;
  }

  /** Node 18 forgets a chunk that is written from the callback of a failed `end()`. */
  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback) {
    const { failure } = this[kState];
    const done = typeof encoding === 'function' ? encoding : callback;
    if (!failure || this.destroyed || typeof done !== 'function') {
      return passOn(this, super.write, !this.writable, chunk, encoding, callback);
    }
    const answer = callbackOnce(done);
    nextTick(() => answer(failure));
    return super.write(chunk, done === encoding ? undefined : encoding, answer);
  }

  override end(...args: unknown[]): this {
    return passOn(this, super.end, !this.writable, ...args);
  }

  override destroy(...args: [error?: Error]): this {
    ignoreIfCallersError(this, args[0]);
    return super.destroy(...args);
  }
}

/** A stream over a buffer stores each chunk before `write()` returns. */
export class BufferWriteStream extends FileWriteStream {
  static get ['name' as string](): string {
    return 'WriteStream';
  }

  /**
   * Node never finishes a stream that a listener ends while corked chunks are answered at once, unless
   * one of them has a callback.
   */
  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback) {
    return super.write(chunk, encoding, callback ?? (this.writableCorked ? ignore : undefined));
  }

  override [kStore](chunks: Buffer[], done: (written: Written) => void): void {
    const source = this[kState].source as Source<Memory>;
    announceWrite(source, this.pos, lengthOf(chunks));
    done(source.storage.writeNow(chunks, this.pos));
  }
}

// Node loses what a listener writes during a batch that is answered at once.
Object.assign(BufferWriteStream.prototype, { _writev: null });
