import { kState } from '../streams/common.js';
import { toCallback } from '../support/async.js';
import { BufferReadStream, nextChunkLength, pushChunks } from './buffer-read-stream.js';

const kIsYielding: unique symbol = Symbol('is yielding');

/**
 * The read stream of a view of a `BufferSlicer`. fd-slicer's stream over a buffer never yields to
 * the event loop, and programs rely on that. But fd-slicer has no views, so this stream is free to
 * yield when the pacer requires it. A `read()` on a stream that is not flowing and has no
 * 'readable' listener still gets its bytes synchronously, because its caller would mistake `null`
 * for the end.
 */
export class BufferViewStream extends BufferReadStream {
  static get ['name' as string](): string {
    return 'ReadStream';
  }

  /** True if Node has called `_read()`, and the push is waiting for a yield to the event loop. */
  declare [kIsYielding]?: boolean;

  override read(size?: number): unknown {
    if (!consumerCanWait(this)) endYield(this);
    return super.read(size);
  }

  override _read(): void {
    if (!consumerCanWait(this)) return void super._read();
    const { pacer } = this[kState].cursor.source.lifetime;
    const admit = (): Promise<void> | undefined => pacer.admit(nextChunkLength(this));
    const admission = admit();
    if (!admission) return void pushChunks(this, () => !pacer.isDue && !admit());
    this[kIsYielding] = true;
    toCallback(admission, () => endYield(this));
  }
}

/** Whether the consumer is driven by events, and so will notice a chunk that is pushed later. */
const consumerCanWait = (stream: BufferViewStream): boolean =>
  stream.readableFlowing === true || stream.listenerCount('readable') > 0;

/**
 * Pushes the chunk that was waiting for a yield, after which Node calls `_read()` again. Only one
 * chunk is pushed: outside `_read()`, a flowing stream emits each chunk at once and its buffer
 * never fills, so `pushChunks()` would go through the whole range.
 */
function endYield(stream: BufferViewStream): void {
  if (!stream[kIsYielding] || stream.destroyed) return;
  stream[kIsYielding] = false;
  pushChunks(stream, () => false);
}
