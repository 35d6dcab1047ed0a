import type { Source } from '../storage/source.js';
import type { Storage } from '../storage/storage.js';
import { type Done, toCallback } from '../support/async.js';
import { nextTick } from '../support/event-loop.js';
import { Readable } from '../support/host.js';
import { type ReadRangeOptions, toEnd } from '../support/range.js';
import { Cursor, type Piece, rangeIn, readOnce } from './cursor.js';
import { type Growth, growthFor } from './growth.js';
import {
  abandon,
  begin,
  fail,
  fromSlicer,
  kState,
  type State,
  type StreamOptions,
  toNodeOptions,
} from './options.js';

/** The options of `createReadStream()`. */
export interface ReadStreamOptions extends ReadRangeOptions, StreamOptions {
  /**
   * The size of each read from a file or a reader, and of the stream's buffer. Default: Node's own,
   * with reads that grow while the consumer keeps up.
   */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Default: yield Buffers. */
  encoding?: BufferEncoding | undefined;
}

/** The two steps that a subclass can take over: getting a piece, and pushing the end. */
export const kFetch: unique symbol = Symbol('fetch');
export const kEnd: unique symbol = Symbol('end');

/** Node's smallest default. A program that lowers the default asks for small reads. */
const USUAL_READ = 16 * 1024;

/** Where a stream is. Callers of fd-slicer read and set these on the stream itself. */
export type ReadPosition = Pick<ReadStream, 'start' | 'endOffset' | 'pos'>;

interface ReadState extends State {
  readonly place: ReadPosition;
  readonly storage: Storage;
  readonly cursor: Cursor;
  /** `undefined` if the size of the reads is fixed. */
  growth: Growth | undefined;
  /** The size that `_read` was last asked for. */
  step: number;
  /** Whether the consumer's last `read()` found nothing. */
  starved: boolean;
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
    const cursor = new Cursor(source, range, (position, left) => this[kFetch](position, left));
    const grows = options.highWaterMark == null && this.readableHighWaterMark >= USUAL_READ;
    this[kState] = {
      failure: null,
      place,
      storage: source.storage,
      cursor,
      growth: grows ? growthFor(source) : undefined,
      step: 0,
      starved: false,
    };
    begin(
      this,
      cursor.open((reason) => abandon(this, reason)),
      options,
    );
  }

  /**
   * Only here does it show whether a consumer that does not flow is keeping up.
   * @internal
   */
  override read(size?: number): unknown {
    // Some versions of Node flow on for a tick, into a cancelled `toWeb` stream that then throws.
    if (this.destroyed && this.readableFlowing) return null;
    // What this leaves of a grown chunk would fill the buffer, and no 'readable' would follow.
    if (size) stopGrowing(this);
    const chunk = super.read(size);
    if (size !== 0) this[kState].starved = chunk === null;
    return chunk;
  }

  /**
   * A stream in object mode holds a count of chunks, so larger ones would make it hold more.
   * @internal
   */
  override pipe<T extends NodeJS.WritableStream>(to: T, options?: { end?: boolean }): T {
    if ((to as { writableObjectMode?: boolean })?.writableObjectMode) stopGrowing(this);
    return super.pipe(to, options);
  }

  /** @internal */
  override _read(size: number): void {
    this[kState].step = size;
    // Whoever has wrapped this method decides when to read, and how much.
    if (this._read !== ownRead) stopGrowing(this);
    pull(this);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    const { hold } = this[kState].cursor;
    stopGrowing(this);
    hold.cancel(() => {
      callback(error);
      if (!error) return hold.release();
      // Only after the 'error', whose listener may open another stream to try again.
      const release = (): void => hold.release();
      this.prependOnceListener('close', release);
      nextTick(release);
    });
  }

  /** @internal */
  [kFetch](position: number, left: number): Promise<Piece> {
    const { storage, growth, step } = this[kState];
    // A `highWaterMark` of 0 asks for no buffering, and names no size.
    const usual = Math.floor(Math.min(this.readableHighWaterMark, step)) || USUAL_READ;
    return readOnce(storage, position, growth?.next(this, usual, left) ?? Math.min(usual, left));
  }

  /** @internal */
  [kEnd](): void {
    stopGrowing(this);
    try {
      this.push(null);
    } finally {
      this[kState].cursor.hold.release();
    }
  }
}

const ownRead = ReadStream.prototype._read;

function stopGrowing(stream: ReadStream): void {
  const state = stream[kState];
  state.growth?.release();
  state.growth = undefined;
}

/** The stream's cursor, moved to where the caller may have put `pos` and `endOffset`. */
function cursorOf(stream: ReadStream): Cursor {
  const { cursor, storage, place } = stream[kState];
  const end = Math.max(place.start, Math.min(place.endOffset ?? Infinity, storage.limit));
  if (place.pos !== cursor.position || end !== cursor.end) cursor.moveTo(place.pos, end);
  return cursor;
}

function pull(stream: ReadStream): void {
  const cursor = cursorOf(stream);
  if (cursor.atEnd) return void stream[kEnd]();
  const reading = cursor.peek();
  toCallback(reading, (error, piece) => {
    if (stream.destroyed) return;
    if (!piece) fail(stream, error as Error);
    else if (!cursorOf(stream).awaits(reading)) pull(stream);
    else deliver(stream, piece);
  });
}

function deliver(stream: ReadStream, piece: Piece): void {
  const state = stream[kState];
  const { cursor, growth } = state;
  cursor.advance(piece);
  state.place.pos = cursor.position;
  if (piece.bytes.length === 0) return void stream[kEnd]();
  const keepsUp = (stream.readableFlowing || state.starved) && piece.rest === 'more';
  if (growth) growth.streak = keepsUp ? growth.streak + 1 : 0;
  state.starved = false;
  // The file fills the next chunk while the consumer works on this one.
  if (growth && growth.streak > 2 && stream.readableFlowing) void cursor.peek();
  try {
    // The reference goes back with the last byte, also if the consumer does not ask again.
    if (!stream.push(piece.bytes) && !stream.destroyed) cursorOf(stream).releaseIfOver();
  } catch (exception) {
    // A 'data' listener threw, and Node did not get to ask for more.
    nextTick(() => stream.read(0));
    throw exception;
  }
}
