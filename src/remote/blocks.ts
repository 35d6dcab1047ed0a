import { Block } from './block.js';
import { BlockIndex } from './block-index.js';
import type { SlicerMemory } from './memory.js';
import type { Prefetch } from './prefetch.js';
import type { Transport } from './transport.js';

/**
 * The table of all bytes that have arrived or are on their way. No two blocks overlap, so no byte is
 * asked for twice. A block stays while a read waits for it or a window claims it. After that it is
 * cancelled if it is incomplete, and otherwise it is cached or dropped.
 */
export class Blocks {
  readonly index = new BlockIndex();
  readonly transport: Transport;

  constructor(
    readonly size: number,
    private readonly memory: SlicerMemory,
    connect: (blocks: Blocks) => Transport,
  ) {
    this.transport = connect(this);
  }

  /** The block that has the byte at `position`. */
  find(position: number): Block | undefined {
    const block = this.index.atOrBefore(position);
    return block && position < block.end ? block : undefined;
  }

  /** Where the next block after `position` starts, or else where the data ends. */
  gapEnd(position: number): number {
    return this.index.after(position)?.start ?? this.size;
  }

  /** Fetches from `start`, which no block has, to `end` or to the next block. */
  fetch(start: number, end: number, window?: Prefetch, callEnd = end): Block {
    const block = new Block(this, start, Math.min(end, this.gapEnd(start)), window, callEnd);
    this.index.add(block);
    this.transport.fetch(block);
    return block;
  }

  /** Caches bytes that were fetched before the slicer was made. */
  seed(start: number, bytes: Buffer): void {
    const end = start + bytes.length;
    const block = new Block(this, start, end, undefined, end);
    this.index.add(block);
    block.complete(bytes);
  }

  review(block: Block): void {
    if (block.isDropped) return;
    const { memory } = this;
    memory.removeFromCache(block);
    if (block.claims > 0 || block.waiters.size > 0) return;
    if (block.isComplete && block.isCacheable) memory.addToCache(block);
    else block.drop();
  }

  remove(block: Block, wasPending: boolean): void {
    this.memory.removeFromCache(block);
    this.index.delete(block);
    if (wasPending) this.transport.cancel(block);
  }

  noteArrival(): void {
    this.memory.update();
  }
}
