import { Readable } from 'node:stream';
import { type Answer, ignore, isPending, settle } from './async.js';
import { partialRead, streamDestroyed } from './errors.js';
import { type ReadRangeOptions, toEnd, toRequiredEnd, toStart } from './range.js';
import type { Piece, Source } from './store.js';
import { attach, type StreamOptions, toNodeOptions } from './stream-options.js';

/** The options of `createReadStream()`. */
export interface ReadStreamOptions extends ReadRangeOptions, StreamOptions {
  /**
   * The size of each read from a file, and of the stream's buffer. Default: Node's own, with
   * reads that grow while the consumer keeps up.
   */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Default: yield Buffers. */
  encoding?: BufferEncoding | undefined;
}

const MAX_READ = 1024 * 1024;
const VIEWS_AHEAD = 16;
/** For a `highWaterMark` of 0, which asks for no buffering and names no size. */
const FALLBACK_READ = 16 * 1024;

/** A Readable over a range of a slicer or a view. */
export class ReadStream extends Readable {
  /** The first byte of the range. */
  start: number;
  /** The `end` that was given. */
  endOffset: number | undefined;
  /** Where the next read starts. It runs ahead of the consumer by what is buffered. */
  pos: number;
  /** @internal */
  slot = 0;

  readonly #source: Source;
  readonly #requiredEnd: number;
  readonly #mayGrow: boolean;
  /** How many chunks in a row found the consumer waiting for them. */
  #streak = 0;
  #starved = false;
  #reading = false;
  #readAll = false;
  #afterRead: (() => void) | undefined;

  /** @internal */
  constructor(source: Source, options: ReadStreamOptions) {
    const start = toStart(options);
    const end = toEnd(options);
    // Node joins whatever is buffered, which would copy views and exceed `maxChunkSize`.
    const chunked = (source.viewSize ?? Infinity) < source.limit;
    const highWaterMark = options.highWaterMark ?? (chunked ? 0 : undefined);
    super(toNodeOptions(options, { highWaterMark, encoding: options.encoding }));
    this.start = this.pos = start;
    this.endOffset = end;
    this.#source = source;
    this.#requiredEnd = toRequiredEnd(options, source.limit);
    this.#mayGrow = highWaterMark === undefined;
    attach(this, source, options);
  }

  /** @internal */
  override read(size?: number): unknown {
    // Some versions of Node flow on for a tick, into a cancelled `toWeb` stream that then throws.
    if (this.destroyed && this.readableFlowing) return null;
    const chunk = super.read(size);
    if (size !== 0) this.#starved = chunk === null;
    return chunk;
  }

  /** @internal */
  override _read(size: number): void {
    for (let taken = 1; !this.#reading; taken++) {
      const piece = this.#take(size);
      if (isPending(piece)) {
        this.#wait(piece);
        return;
      }
      const wantsMore = this.#deliver(piece);
      // Views cost no memory, and a flowing stream pays a tick each time that it runs dry.
      const runsAhead = this.readableFlowing && this.#source.viewSize && taken < VIEWS_AHEAD;
      if (piece.last || !(wantsMore || runsAhead)) return;
    }
  }

  /** @internal */
  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const abandoned = !error && !this.#readAll && this.#source.viewSize === undefined;
    if (abandoned && this.reportsDestroy()) {
      error = streamDestroyed();
      // Listeners may be gone by the time that this is emitted, and then it must not throw.
      this.once('error', ignore);
    }
    const finish = (): void => {
      callback(error);
      this.#source.release(this);
    };
    // After 'close' the caller may close the fd, so no read may be left in the thread pool.
    if (this.#reading) this.#afterRead = finish;
    else finish();
  }

  /** @internal */
  interrupt(reason: Error): void {
    if (!this.#readAll) this.destroy(reason);
  }

  /** @internal */
  protected reportsDestroy(): boolean {
    return this.listenerCount('error') > 0;
  }

  #take(size: number): Answer<Piece> {
    // The first two reads keep their size, because one chunk fits into even a stalled pipe.
    const grown = this.#streak > 1 ? Math.min(MAX_READ, size * 2 ** (this.#streak - 1)) : 0;
    const wanted = Math.max(size, grown) || FALLBACK_READ;
    return this.#source.take(this.pos, wanted, this.endOffset ?? Infinity, this);
  }

  #wait(reading: Promise<Piece>): void {
    this.#reading = true;
    settle(reading, (error, piece) => this.#onRead(error, piece));
  }

  #onRead(error: Error | null, piece: Piece | undefined): void {
    this.#reading = false;
    if (this.destroyed) {
      this.#afterRead?.();
    } else if (!piece) {
      this.destroy(error ?? undefined);
    } else {
      const waiting = this.#mayGrow && (this.readableFlowing || this.#starved);
      this.#streak = waiting ? this.#streak + 1 : 0;
      this.#starved = false;
      this.#deliver(piece);
    }
  }

  /** Returns whether the stream wants more. */
  #deliver({ bytes, last }: Piece): boolean {
    this.pos += bytes.length;
    if (!last) {
      // The file fills the next chunk while the consumer works on this one.
      if (this.#streak > 2 && this.readableFlowing) {
        // As a promise, so that even an answer from memory can't overtake this chunk.
        this.#wait(Promise.resolve(this.#take(this.readableHighWaterMark)));
      }
      return this.push(bytes);
    }
    if (this.pos < this.#requiredEnd) {
      this.destroy(partialRead(this.pos, this.#requiredEnd));
      return false;
    }
    this.#readAll = true;
    try {
      if (bytes.length > 0) this.push(bytes);
    } finally {
      // Only now, so that a 'data' listener can still open the next stream.
      this.#source.release(this);
      this.push(null);
    }
    return false;
  }
}
