import { release, ReadStream as SliceReadStream } from '../streams/read-stream.js';
import type { Done } from '../support/async.js';
import type { RangeOptions } from '../support/range.js';
import type { WriteStream } from './write-stream.js';

/** The options of a capacitor's `createReadStream()`. */
export interface ReadStreamOptions extends RangeOptions {
  /** The size of each read. Default: Node's own, growing while the consumer keeps up. */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Default: yield Buffers. */
  encoding?: BufferEncoding | undefined;
}

/** Reads a capacitor's bytes, and waits for those that are still to come. */
export class ReadStream extends SliceReadStream {
  constructor(writer: WriteStream, options?: ReadStreamOptions) {
    const { start, end, highWaterMark, encoding } = options ?? {};
    super(writer._sourceForReader(), { start, end, highWaterMark, encoding });
    writer._attach(this);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    release(this, error, callback);
  }
}
