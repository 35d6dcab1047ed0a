import type { Writable } from 'node:stream';
import type { Source } from '../storage/source.js';
import { kState } from '../streams/options.js';
import { kPull, ReadStream as SliceReadStream } from '../streams/read-stream.js';
import { type Done, guard, ignore } from '../support/async.js';
import { NativePromise } from '../support/host.js';
import { expose } from '../support/members.js';
import type { RangeOptions } from '../support/range.js';
import type { Spool } from './spool.js';

/** The options of a capacitor's `createReadStream()`. */
export interface ReadStreamOptions extends RangeOptions {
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

export const kReaders: unique symbol = Symbol.for('fd-slicer-next.readers');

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
    const { start, end, highWaterMark, encoding } = options ?? {};
    const place = { start: 0, endOffset: undefined, pos: 0 };
    super(writer[kReaders].source(), { start, end, highWaterMark, encoding }, undefined, place);
    writer[kReaders].add(this);
  }

  /** @internal */
  override [kPull](size: number): void {
    const { storage, place } = this[kState];
    const spool = storage as Spool;
    const there = spool.length - place.pos;
    if (there > 0) return void super[kPull](Math.min(size, there), spool.stored);
    const isOver = spool.complete || place.pos >= (place.endOffset ?? Infinity);
    // A read of one byte is enough to find the end, and spares the memory of a chunk.
    if (isOver) return void super[kPull](1, 0);
    const waited = new NativePromise<void>((resolve) => {
      // V8 would keep a function that is written out here, and its scope, until a full collection.
      this[kStopWaiting] = spool.whenBeyond(place.pos, resolve);
    });
    void waited.then(() => this.destroyed || guard(() => this[kPull](size)));
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    this[kStopWaiting]();
    super._destroy(error, callback);
  }
}

expose(ReadStream, ['start', 'endOffset', 'pos'], (reader) => reader[kState].place);
