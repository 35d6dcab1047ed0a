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
  /** The size of each chunk. A reader that is given one fetches nothing ahead. Default: Node's own. */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Default: yield Buffers. */
  encoding?: BufferEncoding | undefined;
}

/** What a capacitor's writer keeps for its readers. */
export interface ReaderList {
  /** Throws if the capacitor takes no more readers. */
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
    // fs-capacitor gives Node no other option than these last two.
    const { end, highWaterMark, encoding } = options ?? {};
    super(cursor, { end, highWaterMark, encoding }, { start: 0, endOffset: undefined, pos: 0 });
    writer[kReaders].add(this);
  }

  /** @internal */
  override [kPull](size: number): void {
    const { cursor, offsets } = this[kState];
    const spool = cursor.source.storage as Spool;
    const there = spool.length - offsets.pos;
    if (there > 0) return void super[kPull](Math.min(size, there), spool.stored);
    const isOver = spool.complete || offsets.pos >= (offsets.endOffset ?? Infinity);
    // A read of one byte is enough to find the end, and spares the memory of a chunk.
    if (isOver) return void super[kPull](1, 0);
    const waited = new NativePromise<void>((resolve) => {
      // V8 would keep a function that is written out here, and its scope, until a full collection.
      this[kStopWaiting] = spool.whenBeyond(offsets.pos, resolve);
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
