import { Block } from './block.js';
import { BlockIndex } from './block-index.js';
import type { SlicerMemory } from './memory.js';
import type { Transport } from './transport.js';
import { SMALL_BLOCK } from './tuning.js';
import type { Window } from './window.js';

/**
 * The table of all bytes that have arrived or are on their way. No two blocks overlap, so no byte is
 * asked for twice. A block stays while a read waits for it or a window claims it. After that it is
 * cancelled if it is incomplete, and otherwise it is cached or dropped.
 */
export class Blocks {
  readonly index: BlockIndex;
  readonly transport: Transport;

  constructor(
    readonly size: number,
    private readonly memory: SlicerMemory,
    connect: (index: BlockIndex) => Transport,
  ) {
    this.index = new BlockIndex(size);
    this.transport = connect(this.index);
  }

  /** Fetches from `start`, which no block has, to `end` or to the next block. */
  add(start: number, end: number, window?: Window, callEnd = end): Block {
    const block = new Block(this, start, Math.min(end, this.index.gapEnd(start)), window, callEnd);
    this.index.add(block);
    this.transport.request(block);
    return block;
  }

  /** Caches bytes that were fetched before the slicer was made. */
  seed(start: number, bytes: Buffer): void {
    const end = start + bytes.length;
    const block = new Block(this, start, end, undefined, end);
    this.index.add(block);
    block.complete(bytes);
  }

  /** Keeps a block that is in use. Any other becomes the newest in the cache, or is dropped. */
  review(block: Block): void {
    if (block.isDropped) return;
    const { memory } = this;
    memory.removeFromCache(block);
    if (block.claims > 0 || block.waiters.size > 0) return;
    // The large blocks of a long range would push out the pages that are read again.
    const isWorthCaching = block.length <= SMALL_BLOCK || block.window?.isSpeculative;
    if (block.isComplete && isWorthCaching) memory.addToCache(block);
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
