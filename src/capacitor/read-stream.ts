import type { Writable } from 'node:stream';
import type { Source } from '../storage/source.js';
import type { Piece } from '../streams/cursor.js';
import { kState } from '../streams/options.js';
import { kFetch, ReadStream as SliceReadStream } from '../streams/read-stream.js';
import { type Done, ignore } from '../support/async.js';
import { EMPTY } from '../support/buffers.js';
import { NativePromise } from '../support/host.js';
import { expose } from '../support/members.js';
import type { RangeOptions } from '../support/range.js';
import type { Spool } from './spool.js';

/** The options of a capacitor's `createReadStream()`. */
export interface ReadStreamOptions extends RangeOptions {
  /** The size of each read. Default: Node's own, growing while the consumer keeps up. */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Default: yield Buffers. */
  encoding?: BufferEncoding | undefined;
}

/** What a capacitor's writer keeps for its readers. */
export interface ReaderList {
  /** Throws if the capacitor takes no more readers. */
  source(): Source & { storage: Spool };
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
  override [kFetch](position: number, left: number): Promise<Piece> {
    const spool = this[kState].storage as Spool;
    const there = spool.length - position;
    if (there > 0) return super[kFetch](position, Math.min(left, there));
    if (spool.complete || this.destroyed)
      return NativePromise.resolve({ bytes: EMPTY, rest: 'none' });
    const waited = new NativePromise<void>((resolve) => {
      // V8 would keep a function that is written out here, and its scope, until a full collection.
      this[kStopWaiting] = spool.whenBeyond(position, resolve);
    });
    return waited.then(() => this[kFetch](position, left));
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    // Or the stream would wait for its own fetch.
    this[kStopWaiting]();
    super._destroy(error, callback);
  }
}

expose(ReadStream, ['start', 'endOffset', 'pos'], (reader) => reader[kState].place);
