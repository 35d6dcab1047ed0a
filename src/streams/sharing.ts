import type { Readable } from 'node:stream';
import type { Shared } from '../storage/storage.js';
import { soon } from '../support/async.js';
import { type ReadRange, toSize } from '../support/range.js';

/** How many chunks may wait in a flowing stream, which pays a tick when it runs dry. */
const CHUNKS_AHEAD = 16;
/** The most that Node lets one `read()` ask for. */
const MAX_REQUEST = 2 ** 30;

/** Hands a range of memory to a read stream, as views of at most `maxChunkSize` bytes. */
export class Sharing {
  private readonly bytes: Buffer;
  /** The position of the first of `bytes`. */
  private readonly base: number;
  private readonly maxChunkSize: number;
  /** Whether the consumer has put bytes back since its last `read()`. */
  putBack = false;
  /** How much the `read()` that is running needs in the stream's buffer. */
  private wanted = Infinity;
  private waking = false;
  /** Whether the last byte has been pushed. */
  private isSpent = false;

  constructor(memory: Shared, { start, end }: ReadRange) {
    // A fraction works in fd-slicer, also one below 1.
    const { maxChunkSize } = memory;
    this.maxChunkSize =
      maxChunkSize > 0 && maxChunkSize < 1 ? 1 : toSize('maxChunkSize', maxChunkSize);
    // At once, as fd-slicer does: a list of buffers may drop its first bytes before they are read.
    this.bytes = memory.slice(start, end);
    this.base = start;
  }

  /** Pushes what the stream has room for, and says whether that was all up to `bound`. */
  push(stream: Readable & { pos: number }, bound = Infinity): boolean {
    const { bytes, base, maxChunkSize } = this;
    const end = Math.min(bound - base, bytes.length);
    for (let count = 1; stream.pos - base < end; count++) {
      const start = Math.max(0, stream.pos - base);
      const chunk = bytes.subarray(start, Math.min(end, start + maxChunkSize));
      stream.pos = base + start + chunk.length;
      const hasRoom = stream.push(chunk) && !(stream.readableLength >= this.wanted);
      if (!hasRoom && !(stream.readableFlowing && count < CHUNKS_AHEAD)) break;
    }
    this.isSpent = stream.pos - base >= end;
    return this.isSpent;
  }

  /** Stands in for `read()` while the stream is paused. `read` is Node's. */
  take(stream: Readable, read: Readable['read'], size: number | undefined): unknown {
    // Text is left to Node, since a count of characters could split a surrogate pair.
    const yieldsViews = stream.readableEncoding === null && !stream.readableObjectMode;
    const cuts = size === undefined && yieldsViews && this.maxChunkSize < this.bytes.length;
    let chunk: unknown;
    try {
      chunk = cuts ? this.takeOne(stream, read) : read.call(stream, size);
      return chunk;
    } finally {
      // Also if a 'data' listener has thrown.
      if (chunk !== null) this.wakeAgain(stream, cuts);
    }
  }

  /** Without a size, Node would join all that is buffered into one copy. */
  private takeOne(stream: Readable, read: Readable['read']): unknown {
    // A consumer that puts back what was too little must get more the next time.
    const size = this.maxChunkSize + (this.putBack ? stream.readableLength : 0);
    this.wanted = Math.min(size, MAX_REQUEST);
    try {
      return read.call(stream, this.wanted);
    } finally {
      // With a size, Node leaves the end to the next call, which this consumer need not make.
      if (stream.readableLength === 0) read.call(stream, 0);
      this.wanted = Infinity;
    }
  }

  /**
   * Node emits 'readable' when data comes in, and here it comes in during a `read()`. So a consumer
   * that reads once for each 'readable' gets another for as long as its reads get it further.
   */
  private wakeAgain(stream: Readable, growsIfPutBack: boolean): void {
    this.putBack = false;
    if (this.waking) return;
    this.waking = true;
    soon(() => {
      this.waking = false;
      const further = !this.putBack || (growsIfPutBack && !this.isSpent);
      if (further && !stream.destroyed && !stream.readableEnded) stream.emit('readable');
    });
  }
}
