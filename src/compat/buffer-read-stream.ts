import type { Memory } from '../storage/memory.js';
import type { Source } from '../storage/source.js';
import { fail, kState, pushChunk } from '../streams/common.js';
import type { Cursor } from '../streams/cursor.js';
import { PROGRESS_STEP } from '../streams/progress.js';
import {
  advance,
  kEnd,
  ReadStream,
  type ReadStreamOptions,
  streamCursor,
} from '../streams/read-stream.js';
import { callInMicrotask } from '../support/async.js';
import { toLenientSize } from '../support/range.js';
import {
  callMarkingRefusal,
  ignoreIfCallersError,
  markListenerRejections,
  overrideOptions,
  withMarkedHookErrors,
} from './errors.js';

/**
 * How many chunks one `_read()` may push into a flowing stream, even past its `highWaterMark`. Each
 * refill of an empty buffer costs a tick, so pushing several chunks is faster.
 */
const CHUNKS_AHEAD = 16;
/** The largest size that Node accepts in `read(size)`. */
const MAX_READ_SIZE = 2 ** 30;
/**
 * The default `maxChunkSize` of a stream that has a `byteLength`. The S3 SDK turns each chunk into
 * one `aws-chunked` frame, and MinIO refuses larger frames.
 */
const LARGEST_UPLOAD_CHUNK = 16 * 1024 * 1024;

const kBufferState: unique symbol = Symbol('buffer state');

interface BufferState {
  /** The bytes of the whole range. `base` is the position of the first of them. */
  readonly bytes: Buffer;
  readonly base: number;
  readonly maxChunkSize: number;
  /**
   * How many bytes the running `readOneChunk()` needs in the stream's buffer, or else `Infinity`.
   */
  requestedSize: number;
  /** Whether the consumer has called `unshift()` since its last `read()`. */
  hasUnshifted: boolean;
  /** Whether `scheduleReadable()` has queued a microtask that has yet to run. */
  isReadableScheduled: boolean;
  /** True while the cursor advances past a chunk that is not pushed yet. `onProgress` runs then. */
  isAdvancing: boolean;
  /** Whether `push(null)` has been called. */
  ended: boolean;
}

/**
 * The read stream of a `BufferSlicer`. fd-slicer returns a PassThrough that already holds the whole
 * range. To match it, this stream's chunks share the buffer's memory, have at most `maxChunkSize`
 * bytes and are available synchronously, and `destroy()` emits no error of its own.
 */
export class BufferReadStream extends ReadStream {
  static get ['name' as string](): string {
    return 'ReadStream';
  }

  [kBufferState]: BufferState;

  constructor(source: Source<Memory>, given: ReadStreamOptions) {
    const memory = source.storage;
    // fd-slicer treats an `end` of `false` or `''` as no bound.
    const end: unknown = given.end;
    const options =
      end === false || end === '' ? overrideOptions(given, { end: undefined }) : given;
    const cursor = streamCursor(source, options);
    const state: BufferState = {
      // The range is taken now, because a list of buffers may drop its first bytes before they are read.
      bytes: memory.share(cursor.position, cursor.end),
      base: cursor.position,
      maxChunkSize: chunkSizeFor(cursor, memory.owner.maxChunkSize),
      requestedSize: Infinity,
      hasUnshifted: false,
      isReadableScheduled: false,
      isAdvancing: false,
      ended: false,
    };
    super(cursor, withMarkedHookErrors(options));
    this[kBufferState] = state;
    markListenerRejections(this, options);
    // Two kinds of stream can't wait for Node to call `_read()`. An empty range must end even while
    // the stream is paused, and with a `highWaterMark` of 0 Node may never make the call.
    const mustStartItself = cursor.position === cursor.end || this.readableHighWaterMark === 0;
    // If an exact range is short, the error is left for the consumer's first read, as it is on a
    // file, because the stream may have no 'error' listener yet.
    if (mustStartItself && !this.destroyed && !cursor.shortfall(endOf(this))) this._read();
  }

  override read(size?: number): unknown {
    if (this.readableFlowing) return super.read(size);
    const state = this[kBufferState];
    // Strings are not limited to `maxChunkSize`, because a cut after that many characters could
    // split a surrogate pair.
    const yieldsBuffers = this.readableEncoding === null && !this.readableObjectMode;
    const limitsSize =
      size === undefined && yieldsBuffers && state.maxChunkSize < state.bytes.length;
    let chunk: unknown;
    try {
      chunk = limitsSize ? readOneChunk(this, super.read) : super.read(size);
      return chunk;
    } finally {
      // This runs even if a 'data' listener has thrown.
      if (chunk !== null) scheduleReadable(this, limitsSize);
    }
  }

  override unshift(chunk: unknown, encoding?: BufferEncoding): unknown {
    this[kBufferState].hasUnshifted = true;
    return callMarkingRefusal(this, super.unshift, this.readableEnded, chunk, encoding);
  }

  override push(chunk: unknown, encoding?: BufferEncoding): boolean {
    const state = this[kBufferState];
    const isAfterEnd = state.ended;
    state.ended ||= chunk === null;
    return callMarkingRefusal(this, super.push, isAfterEnd, chunk, encoding);
  }

  override _read(): void {
    pushChunks(this);
  }

  override destroy(...args: [error?: Error]): this {
    ignoreIfCallersError(this, args[0]);
    return super.destroy(...args);
  }
}

function chunkSizeFor({ exactLength, request }: Cursor, maxChunkSize: number): number {
  const size = toLenientSize('maxChunkSize', maxChunkSize);
  if (request.progress) return Math.min(size, PROGRESS_STEP);
  const isForUpload = exactLength !== undefined && size === Number.MAX_SAFE_INTEGER;
  return isForUpload ? LARGEST_UPLOAD_CHUNK : size;
}

/**
 * Pushes chunks until the stream's buffer is full, and ends the stream if the range is exhausted.
 * @param mayContinue Called before each chunk but the first. Pushing stops if it returns `false`.
 */
export function pushChunks(stream: BufferReadStream, mayContinue?: () => boolean): void {
  const { cursor } = stream[kState];
  const state = stream[kBufferState];
  const { bytes, base, maxChunkSize } = state;
  // A `read()` from `onProgress` must not push the next chunk before the one that is being reported.
  if (state.isAdvancing) return;
  const end = endOf(stream);
  // Buffered chunks count as progress. So a stream with `onProgress` doesn't fill its buffer past the
  // `highWaterMark`, or the count would run far ahead of the consumer.
  const chunksAhead = cursor.request.progress ? 1 : CHUNKS_AHEAD;
  for (let count = 1; stream.pos < end && (count === 1 || !mayContinue || mayContinue()); count++) {
    const start = Math.max(base, stream.pos);
    const length = Math.min(end - start, maxChunkSize);
    const chunk =
      length === bytes.length ? bytes : bytes.subarray(start - base, start - base + length);
    if (start !== cursor.position || end !== cursor.end) cursor.moveTo(start, end);
    state.isAdvancing = true;
    const mayPush = advance(stream, cursor.toPiece(chunk, start, 'more'));
    state.isAdvancing = false;
    if (!mayPush) return;
    const hasRoom = pushChunk(stream, chunk) && !(stream.readableLength >= state.requestedSize);
    if (!hasRoom && !(stream.readableFlowing && count < chunksAhead)) break;
  }
  if (stream.pos < end) return;
  const error = cursor.shortfall(stream.pos);
  if (error) fail(stream, error);
  else stream[kEnd]();
}

/** The length of the next chunk that `pushChunks()` would push. */
export const nextChunkLength = (stream: BufferReadStream): number =>
  Math.max(0, Math.min(endOf(stream) - stream.pos, stream[kBufferState].maxChunkSize));

function endOf(stream: BufferReadStream): number {
  const { base, bytes } = stream[kBufferState];
  return Math.min(stream.endOffset ?? Infinity, base + bytes.length);
}

/**
 * Does a `read()` with no size, limited to `maxChunkSize` bytes. Given no size, Node's own `read()`
 * would concatenate all buffered chunks into one copy.
 */
function readOneChunk(stream: BufferReadStream, read: ReadStream['read']): unknown {
  const state = stream[kBufferState];
  // A consumer that unshifts a chunk because it was too short must get a longer chunk next time.
  const size = state.maxChunkSize + (state.hasUnshifted ? stream.readableLength : 0);
  state.requestedSize = Math.min(size, MAX_READ_SIZE);
  try {
    return read.call(stream, state.requestedSize);
  } finally {
    // After a `read(size)` that empties the buffer, Node may need another call to notice the end.
    // This consumer gave no size and may never make that call, so it is made here.
    if (stream.readableLength === 0) read.call(stream, 0);
    state.requestedSize = Infinity;
  }
}

/**
 * Emits another 'readable' in a microtask. Node emits that event when data arrives, but here data
 * arrives during a `read()`, so a consumer that reads once for each 'readable' would stall. The
 * event is skipped if the consumer has unshifted its bytes and the next `read()` would return no
 * more, because a consumer that only peeks would otherwise loop for ever.
 * @param growsAfterUnshift Whether a `read()` after `unshift()` returns a longer chunk.
 */
function scheduleReadable(stream: BufferReadStream, growsAfterUnshift: boolean): void {
  const state = stream[kBufferState];
  state.hasUnshifted = false;
  if (state.isReadableScheduled) return;
  state.isReadableScheduled = true;
  callInMicrotask(() => {
    state.isReadableScheduled = false;
    const canProgress = !state.hasUnshifted || (growsAfterUnshift && stream.pos < endOf(stream));
    if (canProgress && !stream.destroyed && !stream.readableEnded) stream.emit('readable');
  });
}
