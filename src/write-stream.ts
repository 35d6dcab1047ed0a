import { errorMonitor } from 'node:events';
import { Writable } from 'node:stream';
import { type Answer, type Done, ignore, isPending, settle } from './async.js';
import { toBuffer } from './buffers.js';
import { hasCode, tooBig } from './errors.js';
import { type RangeOptions, toEnd, toStart } from './range.js';
import type { Sink, WriteJob } from './store.js';
import { attach, type StreamOptions, toNodeOptions } from './stream-options.js';

/** The options of `createWriteStream()`. Writing past `end` fails with `ETOOBIG`. */
export interface WriteStreamOptions extends RangeOptions, StreamOptions {
  /**
   * How many bytes may wait before `write()` returns `false`. Default: 1 MiB, or Node's own when
   * there is an `end` and no `start`.
   */
  highWaterMark?: number | undefined;
  /** As in Node's streams. Strings are written as bytes either way. Default: `true`. */
  decodeStrings?: boolean | undefined;
  /** Sync the file to its device before `'finish'`. Default: `false`. */
  flush?: boolean | undefined;
  /** As in Node's streams: `'finish'` waits until this calls back. */
  final?: ((callback: (error?: Error | null) => void) => void) | undefined;
}

/** What waits is written in one trip to the thread pool, so this sets the size of a batch. */
const BATCH_SIZE = 1024 * 1024;

function defaultBuffer(options: WriteStreamOptions): number | undefined {
  // An `end` with no `start` is a quota. Upload parsers work the next file's out from 'progress', and
  // would overrun their total by whatever this stream had taken in and not yet written.
  const isQuota = options.start === undefined && (toEnd(options) ?? Infinity) < Infinity;
  return isQuota || options.objectMode ? undefined : BATCH_SIZE;
}

/** A Writable over a range of a slicer or a view. It emits `'progress'` for each chunk written. */
export class WriteStream extends Writable {
  /** The first byte of the range. */
  start: number;
  /** The `end` that was given, or else the length of the buffer or view, or `Infinity`. */
  endOffset: number;
  /** Where the next chunk goes. */
  pos: number;
  /** The bytes of all chunks that were written whole. */
  bytesWritten = 0;
  /** @internal */
  slot = 0;

  readonly #sink: Sink;
  readonly #flush: boolean | undefined;
  readonly #final: WriteStreamOptions['final'];
  #chunksGiven = 0;
  #chunksWritten = 0;
  #busy = false;
  #awaitedByClose = false;
  #afterWrite: (() => void) | undefined;

  /** @internal */
  constructor(sink: Sink, options: WriteStreamOptions) {
    const start = toStart(options);
    const end = toEnd(options) ?? sink.limit;
    const highWaterMark = options.highWaterMark ?? defaultBuffer(options);
    super(toNodeOptions(options, { highWaterMark, decodeStrings: options.decodeStrings }));
    this.start = this.pos = start;
    this.endOffset = end;
    this.#sink = sink;
    this.#flush = options.flush;
    this.#final = options.final;
    // A stream that failed can never finish, so nothing else would release its reference.
    if (options.autoDestroy === false) this.on(errorMonitor, (error) => this.destroy(error));
    attach(this, sink, options);
  }

  /**
   * Node gives a batch's error to all of its chunks. This spares those that were written.
   * @internal
   */
  override write(chunk: unknown, encoding?: BufferEncoding | Done, callback?: Done): boolean {
    const index = this.#chunksGiven++;
    const done = typeof encoding === 'function' ? encoding : callback;
    try {
      return super.write(
        chunk,
        (typeof encoding === 'function' ? undefined : encoding) as BufferEncoding,
        typeof done === 'function'
          ? (error) => done(error && index < this.#chunksWritten ? null : error)
          : undefined,
      );
    } catch (error) {
      this.#chunksGiven--;
      throw error;
    }
  }

  /** @internal */
  override _writev(entries: { chunk: unknown; encoding: BufferEncoding }[], callback: Done): void {
    const job: WriteJob = { chunks: [], length: 0, position: this.pos, written: 0 };
    const room = Math.max(0, Math.min(this.endOffset, this.#sink.limit) - this.pos);
    let refusal: Error | undefined;
    try {
      for (const { chunk, encoding } of entries) {
        const bytes =
          typeof chunk === 'string' ? Buffer.from(chunk, encoding) : toBuffer('chunk', chunk);
        if (job.length + bytes.length > room) throw tooBig();
        job.length += bytes.length;
        job.chunks.push(bytes);
      }
    } catch (error) {
      // The chunks before the refused one are still written.
      refusal = error as Error;
    }
    this.#perform(
      () => (job.chunks.length > 0 ? this.#sink.write(job, this) : undefined),
      (error) => {
        try {
          this.#report(job, !error);
        } finally {
          callback(error ?? refusal);
        }
      },
    );
  }

  /** @internal */
  override _final(callback: Done): void {
    const finish: Done = (error) => {
      callback(error);
      if (!error) this.#sink.release(this);
    };
    this.#perform(
      () => (this.#flush ? this.#sink.sync(this) : undefined),
      (error) => (error || !this.#final ? finish(error) : this.#final(finish)),
    );
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    const finish = (): void => {
      callback(error);
      this.#sink.release(this, this.#awaitedByClose ? error : null);
    };
    // After 'close' the caller may close the fd, so no write may be left in the thread pool.
    if (this.#busy) this.#afterWrite = finish;
    else finish();
  }

  /** @internal */
  interrupt(reason: Error): void {
    // `end(chunk)` does not mark the stream as ended if that chunk is refused at once.
    if (this.destroyed || !(this.writableEnded || this.errored)) {
      this.destroy(reason);
    } else if (hasCode(reason, 'ECLOSED')) {
      // `close()` rejects with this stream's error, which is therefore not an unhandled one.
      this.#awaitedByClose = true;
      this.once('error', ignore);
    }
  }

  #perform(operation: () => Answer<void>, done: Done): void {
    let answer: Answer<void>;
    try {
      answer = operation();
    } catch (error) {
      done(error as Error);
      return;
    }
    if (!isPending(answer)) {
      done();
      return;
    }
    this.#busy = true;
    settle(answer, (error) => {
      this.#busy = false;
      const afterWrite = this.#afterWrite;
      // So that what a 'drain' listener writes makes one batch, and its first chunk no trip alone.
      this.cork();
      try {
        done(error);
      } finally {
        this.uncork();
        afterWrite?.();
      }
    });
  }

  #report(job: WriteJob, whole: boolean): void {
    let left = job.written;
    for (const { length } of job.chunks) {
      if (!whole && (left === 0 || length > left)) return;
      left -= length;
      this.pos += length;
      this.bytesWritten += length;
      this.#chunksWritten++;
      this.emit('progress');
    }
  }
}
