import type { Source } from '../storage/source.js';
import { type Done, toCallback } from '../support/async.js';
import { nextTick } from '../support/event-loop.js';
import { Readable } from '../support/host.js';
import { type ReadRangeOptions, toEnd } from '../support/range.js';
import {
  assertFromSlicer,
  destroyQuietly,
  fail,
  failIfRefused,
  kState,
  pushChunk,
  type State,
  type StreamOptions,
  toNodeOptions,
} from './common.js';
import { Cursor, type Piece } from './cursor.js';
import { toReadRequest } from './request.js';

/** The options of `createReadStream()`. */
export interface ReadStreamOptions extends ReadRangeOptions, StreamOptions {
  /**
   * The size of the stream's buffer, and of each chunk unless the slicer is over a buffer. If it is
   * given, a file's stream doesn't prefetch. Default: Node's own.
   */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Default: yield Buffers. */
  encoding?: BufferEncoding | undefined;
}

/** The two steps that a subclass can take over: getting a chunk, and pushing the end. */
export const kPull: unique symbol = Symbol('pull');
export const kEnd: unique symbol = Symbol('end');

/**
 * The smallest default `highWaterMark` of any version of Node. A program that lowers the default
 * wants small reads, so nothing is prefetched for it.
 */
const SMALLEST_DEFAULT_CHUNK = 16 * 1024;

/** A stream's range and position. A caller may change them, as on Node's `fs.ReadStream`. */
export type ReadPosition = Pick<ReadStream, 'start' | 'endOffset' | 'pos'>;

interface ReadState extends State {
  readonly offsets: ReadPosition;
  readonly cursor: Cursor;
  /** `false` if the caller gave a `highWaterMark`, and so chose the size of each read. */
  readonly mayPrefetch: boolean;
}

/**
 * The cursor for a new stream. It throws if the options are bad.
 * @internal
 */
export const streamCursor = (source: Source, options: ReadRangeOptions): Cursor =>
  new Cursor(source, toReadRequest(options, 'stream'));

/** A Readable over a range of a slicer or a view. */
export class ReadStream extends Readable {
  /** The first byte of the range. */
  declare start: number;
  /** The `end` that was given. */
  declare endOffset: number | undefined;
  /** Where the next read starts. It runs ahead of the consumer by what is buffered. */
  declare pos: number;
  /**
   * The exact length in bytes. If the data is shorter, the stream fails with `EPARTIALREAD`. It is
   * set only on a stream of Buffers that is read exactly and has a bound, as a part's stream is.
   */
  declare readonly byteLength?: number;
  /** @internal */
  [kState]: ReadState;

  /**
   * @param options Those that Node's Readable takes. The cursor has the others.
   * @param offsetsHolder The object that stores `start`, `pos` and `endOffset`. Default: the
   * stream. The capacitor passes its own.
   * @internal
   */
  constructor(cursor: Cursor, options: ReadStreamOptions, offsetsHolder?: ReadPosition) {
    assertFromSlicer(cursor?.source, 'createReadStream');
    super(toNodeOptions(options));
    const offsets = offsetsHolder ?? this;
    offsets.start = offsets.pos = cursor.position;
    offsets.endOffset = toEnd(options.end);
    const yieldsBytes = !options.encoding && !options.objectMode;
    if (cursor.exactLength !== undefined && yieldsBytes) this.byteLength = cursor.exactLength;
    const mayPrefetch = options.highWaterMark == null;
    this[kState] = { failure: null, offsets, cursor, mayPrefetch };
    const refusal = cursor.open((reason) => {
      destroyQuietly(this, reason);
      // `destroy()` may be waiting for the caller's `construct` hook.
      void cursor.close();
    });
    failIfRefused(this, refusal, options);
  }

  /**
   * Some versions of Node keep flowing for a tick after `destroy()`. A cancelled `toWeb()` stream
   * would throw on such a chunk.
   * @internal
   */
  override read(size?: number): unknown {
    return this.destroyed && this.readableFlowing ? null : super.read(size);
  }

  /** @internal */
  override _read(size: number): void {
    // A `highWaterMark` of 0 asks for no buffering, and names no size.
    this[kPull](Math.floor(size) || SMALLEST_DEFAULT_CHUNK);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    const { cursor } = this[kState];
    cursor.stop(() => {
      callback(error);
      if (!error) return cursor.release();
      // The reference is released after the 'error', because a listener may open another stream to
      // try again.
      const release = (): void => cursor.release();
      this.prependOnceListener('close', release);
      nextTick(release);
    });
  }

  /**
   * Pushes a chunk of at most `size` bytes, and may prefetch up to the position `prefetchEnd`.
   * @internal
   */
  [kPull](size: number, prefetchEnd = Infinity): void {
    const cursor = cursorOf(this);
    if (cursor.atEnd) return void this[kEnd]();
    const prefetches = this[kState].mayPrefetch && size >= SMALLEST_DEFAULT_CHUNK;
    const reading = cursor.peek(size, prefetches ? prefetchEnd : 0);
    toCallback(reading, (error, piece) => {
      if (this.destroyed) return;
      // If the caller has moved `pos`, neither these bytes nor their error are wanted.
      if (!cursorOf(this).isNext(reading)) this[kPull](size);
      else if (piece) deliver(this, piece);
      else fail(this, error as Error);
    });
  }

  /** @internal */
  [kEnd](): void {
    try {
      this.push(null);
    } finally {
      this[kState].cursor.release();
    }
  }
}

/** The stream's cursor, moved to where the caller may have put `pos` and `endOffset`. */
function cursorOf(stream: ReadStream): Cursor {
  const { cursor, offsets } = stream[kState];
  const { limit } = cursor.source.storage;
  const end = Math.max(offsets.start, Math.min(offsets.endOffset ?? Infinity, limit));
  if (offsets.pos !== cursor.position || end !== cursor.end) cursor.moveTo(offsets.pos, end);
  return cursor;
}

/**
 * Moves the stream past a piece that it is about to push. Returns `false` if the user's `onProgress`
 * has thrown, which fails the stream, or has destroyed it.
 * @internal
 */
export function advance(stream: ReadStream, piece: Piece<Buffer>): boolean {
  const { cursor, offsets } = stream[kState];
  offsets.pos = cursor.position + piece.bytes.length;
  try {
    cursor.advance(piece);
  } catch (exception) {
    fail(stream, exception as Error);
  }
  return !(cursor.request.progress && stream.destroyed);
}

function deliver(stream: ReadStream, piece: Piece): void {
  if (!advance(stream, piece)) return;
  if (piece.bytes.length === 0) return void stream[kEnd]();
  // The reference is released once the last byte has been read, even if the consumer never asks for
  // more.
  if (!pushChunk(stream, piece.bytes) && !stream.destroyed) cursorOf(stream).releaseIfDone();
}
