import { kState } from '../streams/common.js';
import { toCallback } from '../support/async.js';
import { BufferReadStream, nextLength, pushChunks } from './buffer-read-stream.js';

const kIsYielding: unique symbol = Symbol('is yielding');

/**
 * The stream of a buffer's view. fd-slicer's stream never yields to the event loop, and programs count
 * on that, but fd-slicer has no views. So this stream yields when the pacer says so. It still has its
 * bytes at once for a `read()` with no listener, whose caller would take `null` for the end.
 */
export class BufferViewStream extends BufferReadStream {
  static get ['name' as string](): string {
    return 'ReadStream';
  }

  /** Whether Node has called `_read()`, and the chunk is waiting for a yield. */
  declare [kIsYielding]?: boolean;

  override read(size?: number): unknown {
    if (!canWait(this)) endYield(this);
    return super.read(size);
  }

  override _read(): void {
    if (!canWait(this)) return void super._read();
    const { pacer } = this[kState].cursor.source.lifetime;
    const admit = (): Promise<void> | undefined => pacer.admit(nextLength(this));
    const admission = admit();
    if (!admission) return void pushChunks(this, () => !pacer.isDue && !admit());
    this[kIsYielding] = true;
    toCallback(admission, () => endYield(this));
  }
}

const canWait = (stream: BufferViewStream): boolean =>
  stream.readableFlowing === true || stream.listenerCount('readable') > 0;

/** Pushes one chunk, after which Node asks again. Outside `_read()` a flowing stream would take them all. */
function endYield(stream: BufferViewStream): void {
  if (!stream[kIsYielding] || stream.destroyed) return;
  stream[kIsYielding] = false;
  pushChunks(stream, () => false);
}
