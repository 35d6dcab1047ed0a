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
  callMarkingRefusal,
  ignoreIfCallersError,
  markListenerRejections,
  overrideOptions,
  withMarkedHookErrors,
} from './errors.js';
import { patchOldWritable } from './old-writable.js';

let hasWarned = false;

/**
 * As in fd-slicer, an `end` of `NaN` is no limit, and an error given to `destroy()` needs no
 * listener.
 */
export class FileWriteStream extends WriteStream {
  static get ['name' as string](): string {
    return 'WriteStream';
  }

  constructor(source: Source, options: WriteStreamOptions) {
    const { end } = options;
    const unlimited = end !== undefined && Number.isNaN(Number(end));
    super(
      source,
      withMarkedHookErrors(unlimited ? overrideOptions(options, { end: Infinity }) : options),
    );
    markListenerRejections(this, options);
    patchOldWritable(this);
    if (!unlimited) return;
    this.endOffset = Number.NaN;
    // An `end` of `NaN` is usually a mistake, so the first such stream raises a process warning.
    if (!hasWarned) warnOfNoLimit(end);
    hasWarned = true;
  }

  /**
   * Node 18 never calls back for a chunk that is written from the callback of a failed `end()`. So
   * once the stream has failed, this method makes sure that the write's callback gets the error.
   */
  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback) {
    const { failure } = this[kState];
    // A shortcut for the usual write, which Node can't refuse.
    if (!failure && ArrayBuffer.isView(chunk) && this.writable)
      return super.write(chunk, encoding, callback);
    const done = typeof encoding === 'function' ? encoding : callback;
    if (!failure || this.destroyed || typeof done !== 'function') {
      return callMarkingRefusal(this, super.write, !this.writable, chunk, encoding, callback);
    }
    const doneOnce = callbackOnce(done);
    nextTick(() => doneOnce(failure));
    return super.write(chunk, done === encoding ? undefined : encoding, doneOnce);
  }

  override end(...args: unknown[]): this {
    return callMarkingRefusal(this, super.end, !this.writable, ...args);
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
   * Gives a corked chunk a callback if it has none. If corked chunks complete synchronously and a
   * listener ends the stream meanwhile, Node never emits 'finish' unless one of those chunks has a
   * callback.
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

// Batching is off, because Node loses a chunk that a listener writes during a `_writev()` that
// completes synchronously.
Object.assign(BufferWriteStream.prototype, { _writev: null });
