import type { Source } from '../storage/source.js';
import type { Storage } from '../storage/storage.js';
import { type Done, toCallback } from '../support/async.js';
import { nextTick } from '../support/event-loop.js';
import { Readable } from '../support/host.js';
import { type ReadRangeOptions, toEnd } from '../support/range.js';
import { Cursor, type Piece, rangeIn } from './cursor.js';
import {
  abandon,
  begin,
  fail,
  fromSlicer,
  kState,
  push,
  type State,
  type StreamOptions,
  toNodeOptions,
} from './options.js';

/** The options of `createReadStream()`. */
export interface ReadStreamOptions extends ReadRangeOptions, StreamOptions {
  /**
   * The size of each chunk from a file or a reader, and of the stream's buffer. A file's stream
   * that is given one fetches nothing ahead. Default: Node's own.
   */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Default: yield Buffers. */
  encoding?: BufferEncoding | undefined;
}

/** The two steps that a subclass can take over: getting a chunk, and pushing the end. */
export const kPull: unique symbol = Symbol('pull');
export const kEnd: unique symbol = Symbol('end');

/** Node's smallest default. A program that lowers the default asks for small reads. */
const USUAL_CHUNK = 16 * 1024;

/** Where a stream is. A caller may move it, as it may Node's `fs.ReadStream`. */
export type ReadPosition = Pick<ReadStream, 'start' | 'endOffset' | 'pos'>;

interface ReadState extends State {
  readonly place: ReadPosition;
  readonly storage: Storage;
  readonly cursor: Cursor;
  /** Whether the caller has left the size of reads to us. */
  readonly fetchesAhead: boolean;
}

/** A Readable over a range of a slicer or a view. */
export class ReadStream extends Readable {
  /** The first byte of the range. */
  declare start: number;
  /** The `end` that was given. */
  declare endOffset: number | undefined;
  /** Where the next read starts. It runs ahead of the consumer by what is buffered. */
  declare pos: number;
  /**
   * How many bytes the stream gives, or else it fails. Set only on a stream of Buffers from a part
   * that `split()` made, or with `exact` and a bound.
   */
  declare readonly byteLength?: number;
  /** @internal */
  [kState]: ReadState;

  /** @internal */
  constructor(
    source: Source,
    options: ReadStreamOptions,
    range = rangeIn(fromSlicer(source, 'createReadStream'), options),
    positionOwner?: ReadPosition,
  ) {
    super(toNodeOptions(options));
    const place = positionOwner ?? this;
    place.start = place.pos = range.start;
    place.endOffset = toEnd(options.end);
    const yieldsBytes = !options.encoding && !options.objectMode;
    if (range.length !== undefined && yieldsBytes) this.byteLength = range.length;
    const cursor = new Cursor(source, range);
    const fetchesAhead = options.highWaterMark == null;
    this[kState] = { failure: null, place, storage: source.storage, cursor, fetchesAhead };
    begin(
      this,
      cursor.open((reason) => abandon(this, reason)),
      options,
    );
  }

  /**
   * Some versions of Node flow on for a tick after `destroy()`, into a cancelled `toWeb` stream that
   * then throws.
   * @internal
   */
  override read(size?: number): unknown {
    return this.destroyed && this.readableFlowing ? null : super.read(size);
  }

  /** @internal */
  override _read(size: number): void {
    // A `highWaterMark` of 0 asks for no buffering, and names no size.
    this[kPull](Math.floor(size) || USUAL_CHUNK);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    const { cursor } = this[kState];
    cursor.stop(() => {
      callback(error);
      if (!error) return cursor.release();
      // The reference outlasts the 'error', whose listener may open another stream to try again.
      const release = (): void => cursor.release();
      this.prependOnceListener('close', release);
      nextTick(release);
    });
  }

  /**
   * Pushes a chunk of at most `size` bytes, and may fetch ahead as far as the position `reach`.
   * @internal
   */
  [kPull](size: number, reach = Infinity): void {
    const cursor = cursorOf(this);
    if (cursor.atEnd) return void this[kEnd]();
    const ahead = this[kState].fetchesAhead && size >= USUAL_CHUNK;
    const reading = cursor.peek(size, ahead ? reach : 0);
    toCallback(reading, (error, piece) => {
      if (this.destroyed) return;
      if (!piece) fail(this, error as Error);
      else if (cursorOf(this).awaits(reading)) deliver(this, piece);
      else this[kPull](size);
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
  const { cursor, storage, place } = stream[kState];
  const end = Math.max(place.start, Math.min(place.endOffset ?? Infinity, storage.limit));
  if (place.pos !== cursor.position || end !== cursor.end) cursor.moveTo(place.pos, end);
  return cursor;
}

function deliver(stream: ReadStream, piece: Piece): void {
  const { cursor, place } = stream[kState];
  cursor.advance(piece);
  place.pos = cursor.position;
  if (piece.bytes.length === 0) return void stream[kEnd]();
  // The reference goes back with the last byte, also if the consumer does not ask again.
  if (!push(stream, piece.bytes) && !stream.destroyed) cursorOf(stream).releaseIfOver();
}
