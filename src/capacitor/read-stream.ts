import type { Writable } from 'node:stream';
import type { Source } from '../storage/source.js';
import type { Piece } from '../streams/cursor.js';
import { kFetch, ReadStream as SliceReadStream } from '../streams/read-stream.js';
import type { Done } from '../support/async.js';
import type { RangeOptions } from '../support/range.js';
import type { Spool } from './spool.js';

/** The options of a capacitor's `createReadStream()`. */
export interface ReadStreamOptions extends RangeOptions {
  /** The size of each read. Default: Node's own, growing while the consumer keeps up. */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Default: yield Buffers. */
  encoding?: BufferEncoding | undefined;
}

/** A capacitor's writer, as its readers see it. */
export interface Capacitor extends Writable {
  release(): void;
  /** @internal */
  _sourceForReader(): Source & { storage: Spool };
  /** @internal */
  _attach(reader: ReadStream): void;
}

const kSpool: unique symbol = Symbol('spool');
const kWake: unique symbol = Symbol('wake');

/** Reads a capacitor's bytes, and waits for those that are still to come. */
export class ReadStream extends SliceReadStream {
  /** @internal */
  [kSpool]: Spool;
  /** @internal */
  declare [kWake]?: () => void;

  constructor(writer: Capacitor, options?: ReadStreamOptions) {
    const { start, end, highWaterMark, encoding } = options ?? {};
    const source = writer._sourceForReader();
    super(source, { start, end, highWaterMark, encoding });
    this[kSpool] = source.storage;
    writer._attach(this);
  }

  /** @internal */
  override [kFetch](position: number, left: number): Promise<Piece> {
    const spool = this[kSpool];
    const there = Math.max(0, spool.length - position);
    if (there > 0 || spool.complete || this.destroyed) {
      return super[kFetch](position, Math.min(left, there));
    }
    const news = new Promise<void>((resolve) => {
      this[kWake] = resolve;
      spool.onNews(resolve);
    });
    return news.then(() => this[kFetch](position, left));
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    // Or the stream would wait for its own fetch.
    this[kWake]?.();
    super._destroy(error, callback);
  }
}
