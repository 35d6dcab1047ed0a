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
  amend,
  hearRejections,
  ignoreIfCallersError,
  passOn,
  withOwnHookErrors,
} from './errors.js';

/** How many chunks may wait in a flowing stream, which pays a tick when it runs dry. */
const CHUNKS_AHEAD = 16;
/** The most that Node lets one `read()` ask for. */
const MAX_REQUEST = 2 ** 30;
/**
 * The default for a stream with a `byteLength`. The S3 SDK turns each chunk into one `aws-chunked`
 * frame, and MinIO takes no larger frame.
 */
const LARGEST_UPLOAD_CHUNK = 16 * 1024 * 1024;

const kViews: unique symbol = Symbol('views');

interface Views {
  /** The whole range, and the position of its first byte. */
  readonly bytes: Buffer;
  readonly base: number;
  readonly maxChunkSize: number;
  /** How much the `read()` that is running needs in the stream's buffer. */
  wanted: number;
  /** Whether the consumer has put bytes back since its last `read()`. */
  putBack: boolean;
  /** Whether another 'readable' is on its way. */
  waking: boolean;
  /** Whether a chunk has been taken but not yet pushed, which is when `onProgress` runs. */
  isAdvancing: boolean;
  /** Whether the end has been pushed. */
  ended: boolean;
}

/**
 * fd-slicer's stream over a buffer is a PassThrough that is full from the start. So this one yields
 * views of at most `maxChunkSize` bytes, has them at once, and is quiet about `destroy()`.
 */
export class BufferReadStream extends ReadStream {
  static get ['name' as string](): string {
    return 'ReadStream';
  }

  [kViews]: Views;

  constructor(source: Source<Memory>, given: ReadStreamOptions) {
    const memory = source.storage;
    // To fd-slicer these two are no bound.
    const end: unknown = given.end;
    const options = end === false || end === '' ? amend(given, { end: undefined }) : given;
    const cursor = streamCursor(source, options);
    const views: Views = {
      // The range is taken now, because a list of buffers may drop its first bytes before they are read.
      bytes: memory.share(cursor.position, cursor.end),
      base: cursor.position,
      maxChunkSize: chunkSizeFor(cursor, memory.owner.maxChunkSize),
      wanted: Infinity,
      putBack: false,
      waking: false,
      isAdvancing: false,
      ended: false,
    };
    super(cursor, withOwnHookErrors(options));
    this[kViews] = views;
    hearRejections(this, options);
    // An empty range ends even while it is paused, and Node may never ask if `highWaterMark` is 0.
    const unasked = cursor.position === cursor.end || this.readableHighWaterMark === 0;
    // An error waits for a consumer, as it does on a file, because nobody may be listening yet.
    if (unasked && !this.destroyed && !cursor.shortfall(endOf(this))) this._read();
  }

  override read(size?: number): unknown {
    if (this.readableFlowing) return super.read(size);
    const views = this[kViews];
    // Text is left to Node, since a count of characters could split a surrogate pair.
    const yieldsViews = this.readableEncoding === null && !this.readableObjectMode;
    const cuts = size === undefined && yieldsViews && views.maxChunkSize < views.bytes.length;
    let chunk: unknown;
    try {
      chunk = cuts ? takeOne(this, super.read) : super.read(size);
      return chunk;
    } finally {
      // This runs even if a 'data' listener has thrown.
      if (chunk !== null) wakeAgain(this, cuts);
    }
  }

  override unshift(chunk: unknown, encoding?: BufferEncoding): unknown {
    this[kViews].putBack = true;
    return passOn(this, super.unshift, this.readableEnded, chunk, encoding);
  }

  override push(chunk: unknown, encoding?: BufferEncoding): boolean {
    const views = this[kViews];
    const late = views.ended;
    views.ended ||= chunk === null;
    return passOn(this, super.push, late, chunk, encoding);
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
 * Pushes chunks until the stream's buffer is full, and then the end if it has been reached.
 * @param mayGoOn Asked before each chunk but the first.
 */
export function pushChunks(stream: BufferReadStream, mayGoOn?: () => boolean): void {
  const { cursor } = stream[kState];
  const views = stream[kViews];
  const { bytes, base, maxChunkSize } = views;
  // A `read()` from `onProgress` must not push the next chunk before the one that is being reported.
  if (views.isAdvancing) return;
  const end = endOf(stream);
  // Buffered chunks count as progress. So a stream with `onProgress` doesn't fill its buffer past the
  // `highWaterMark`, or the count would run far ahead of the consumer.
  const chunksAhead = cursor.request.progress ? 1 : CHUNKS_AHEAD;
  for (let count = 1; stream.pos < end && (count === 1 || !mayGoOn || mayGoOn()); count++) {
    const start = Math.max(base, stream.pos);
    const length = Math.min(end - start, maxChunkSize);
    const chunk =
      length === bytes.length ? bytes : bytes.subarray(start - base, start - base + length);
    if (start !== cursor.position || end !== cursor.end) cursor.moveTo(start, end);
    views.isAdvancing = true;
    const mayPush = advance(stream, cursor.toPiece(chunk, start, 'more'));
    views.isAdvancing = false;
    if (!mayPush) return;
    const hasRoom = pushChunk(stream, chunk) && !(stream.readableLength >= views.wanted);
    if (!hasRoom && !(stream.readableFlowing && count < chunksAhead)) break;
  }
  if (stream.pos < end) return;
  const error = cursor.shortfall(stream.pos);
  if (error) fail(stream, error);
  else stream[kEnd]();
}

export const nextLength = (stream: BufferReadStream): number =>
  Math.max(0, Math.min(endOf(stream) - stream.pos, stream[kViews].maxChunkSize));

function endOf(stream: BufferReadStream): number {
  const { base, bytes } = stream[kViews];
  return Math.min(stream.endOffset ?? Infinity, base + bytes.length);
}

/** Without a size, Node's `read` would join all that is buffered into one copy. */
function takeOne(stream: BufferReadStream, read: ReadStream['read']): unknown {
  const views = stream[kViews];
  // A consumer that puts back what was too little must get more the next time.
  const size = views.maxChunkSize + (views.putBack ? stream.readableLength : 0);
  views.wanted = Math.min(size, MAX_REQUEST);
  try {
    return read.call(stream, views.wanted);
  } finally {
    // With a size, Node leaves the end to the next call, which this consumer need not make.
    if (stream.readableLength === 0) read.call(stream, 0);
    views.wanted = Infinity;
  }
}

/**
 * Node emits 'readable' when data comes in, and here it comes in during a `read()`. So a consumer
 * that reads once for each 'readable' gets another for as long as its reads get it further.
 */
function wakeAgain(stream: BufferReadStream, growsIfPutBack: boolean): void {
  const views = stream[kViews];
  views.putBack = false;
  if (views.waking) return;
  views.waking = true;
  callInMicrotask(() => {
    views.waking = false;
    const further = !views.putBack || (growsIfPutBack && stream.pos < endOf(stream));
    if (further && !stream.destroyed && !stream.readableEnded) stream.emit('readable');
  });
}
