import type { RangeOptions } from '../range.js';
import { ReadStream as SliceReadStream } from '../read-stream.js';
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
  readonly #writer: WriteStream;

  constructor(writer: WriteStream, options?: ReadStreamOptions) {
    const { start, end, highWaterMark, encoding } = options ?? {};
    super(writer.spoolForReader(), { start, end, highWaterMark, encoding });
    this.#writer = writer;
    writer.attachReader(this);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    super._destroy(error, callback);
    this.#writer.detachReader(this);
  }

  /** @internal */
  protected override reportsDestroy(): boolean {
    return false;
  }
}
