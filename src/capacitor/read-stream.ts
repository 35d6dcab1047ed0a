import type { Writable } from 'node:stream';
import type { Source } from '../storage/source.js';
import { kState } from '../streams/common.js';
import { kPull, ReadStream as SliceReadStream, streamCursor } from '../streams/read-stream.js';
import { callGuarded, type Done, ignore } from '../support/async.js';
import { BUILD_ID } from '../support/build-id.js';
import { wrongType } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import { exposeFields } from '../support/members.js';
import type { ReadRangeOptions } from '../support/range.js';
import type { Spool } from './spool.js';

/** The options of a capacitor's `createReadStream()`. A `signal` is ignored, as in fs-capacitor. */
export interface ReadStreamOptions extends Omit<ReadRangeOptions, 'signal'> {
  /** The size of each chunk. If it is given, the reader doesn't prefetch. Default: Node's own. */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Default: yield Buffers. */
  encoding?: BufferEncoding | undefined;
}

/** What a new reader needs from its capacitor. */
export interface ReaderList {
  /** Returns the source to read from. Throws if the capacitor was released or destroyed. */
  source(): Source<Spool>;
  add(reader: ReadStream): void;
}

export const kReaders: unique symbol = Symbol.for(`fd-slicer-next.readers.${BUILD_ID}`);

/** A capacitor's writer, as its readers see it. */
export interface Capacitor extends Writable {
  release(): void;
  /** @internal */
  readonly [kReaders]: ReaderList;
}

const kStopWaiting: unique symbol = Symbol('stopWaiting');

/** Reads a capacitor's bytes, and waits for those that are still to come. */
export class ReadStream extends SliceReadStream {
  /** @internal */
  [kStopWaiting]: () => void = ignore;

  constructor(writer: Capacitor, options?: ReadStreamOptions) {
    if (!writer?.[kReaders]) {
      throw wrongType('writer', 'a capacitor from this version of fd-slicer-next', writer);
    }
    const cursor = streamCursor(writer[kReaders].source(), options ?? {});
    // As in fs-capacitor, `highWaterMark` and `encoding` are the only options that reach Node's
    // Readable.
    const { end, highWaterMark, encoding } = options ?? {};
    super(cursor, { end, highWaterMark, encoding }, { start: 0, endOffset: undefined, pos: 0 });
    writer[kReaders].add(this);
  }

  /** @internal */
  override [kPull](size: number): void {
    const { cursor, offsets } = this[kState];
    const spool = cursor.source.storage as Spool;
    const available = spool.length - offsets.pos;
    if (available > 0) return void super[kPull](Math.min(size, available), spool.bytesOnDisk);
    const isAtEnd = spool.isComplete || offsets.pos >= (offsets.endOffset ?? Infinity);
    // A read of one byte is enough to find the end, and avoids allocating a whole chunk.
    if (isAtEnd) return void super[kPull](1, 0);
    const waited = new NativePromise<void>((resolve) => {
      // The cancel function is created in `whenAvailable()`, because V8 would keep a closure that
      // is made here, and its scope, until a full garbage collection.
      this[kStopWaiting] = spool.whenAvailable(offsets.pos, resolve);
    });
    void waited.then(() => this.destroyed || callGuarded(() => this[kPull](size)));
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    this[kStopWaiting]();
    super._destroy(error, callback);
  }
}

exposeFields(ReadStream, ['start', 'endOffset', 'pos'], (reader) => reader[kState].offsets);
