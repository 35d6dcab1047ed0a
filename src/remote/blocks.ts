import { Block } from './block.js';
import type { Calls } from './calls.js';
import { NEAR, PAGE, SMALL_BLOCK } from './sizes.js';

/**
 * All of a reader's bytes that are here or on their way. No two blocks overlap, so nothing is asked
 * for twice. A block stays while a read waits for it or a window claims it. After that it is called
 * off if it has not come, and otherwise it goes to the cache or is dropped.
 */
export class Blocks {
  /** In the order of their positions. */
  private readonly all: Block[] = [];
  /** The blocks that nobody uses, with the one that was used longest ago first. */
  private readonly cache = new Set<Block>();
  private cached = 0;

  constructor(
    private readonly calls: Calls,
    readonly size: number,
    private readonly capacity: number,
  ) {}

  /** The block that has the byte at `position`. */
  find(position: number): Block | undefined {
    const block = this.all[this.indexAfter(position) - 1];
    return block && position < block.end ? block : undefined;
  }

  /** Where the next block starts, or else where the data ends. */
  gapEnd(position: number): number {
    return this.all[this.indexAfter(position)]?.start ?? this.size;
  }

  /** Fetches from `start`, which no block has, to `end` or to the next block. */
  add(start: number, end: number, guessed = false): Block {
    const block = new Block(this, start, Math.min(end, this.gapEnd(start)), guessed);
    this.all.splice(this.indexAfter(start), 0, block);
    void this.calls.make(block);
    return block;
  }

  /**
   * Does `add()` with the pages around the range, and with one more page for what usually follows a
   * header. If a call nearby has yet to start, that one is made longer instead.
   */
  addPages(position: number, until: number, guessed = false): Block {
    const index = this.indexAfter(position);
    const before = this.all[index - 1];
    const after = this.all[index];
    const start = Math.max(before?.end ?? 0, position - (position % PAGE));
    const reach = Math.ceil(Math.max(until, position + PAGE) / PAGE) * PAGE;
    const end = Math.min(reach, this.gapEnd(position));
    if (before && this.canGrow(before, start - before.end, end - before.start)) {
      before.end = end;
      return before;
    }
    if (after && this.canGrow(after, after.start - end, after.end - start)) {
      after.start = start;
      return after;
    }
    return this.add(start, end, guessed);
  }

  review(block: Block): void {
    if (block.dropped) return;
    this.uncache(block);
    if (block.claims > 0 || block.waits.size > 0) return;
    // The large blocks of a long range would push out the pages that are read again.
    if (!block.bytes || !(block.guessed || block.length <= SMALL_BLOCK)) return void block.drop();
    this.cache.add(block);
    this.cached += block.length;
    while (this.cached > this.capacity) this.cache.values().next().value?.drop();
  }

  remove(block: Block): void {
    this.uncache(block);
    this.all.splice(this.indexAfter(block.start) - 1, 1);
    if (!block.isSettled) this.calls.cancel(block);
  }

  clear(): void {
    while (this.all.length > 0) this.all[this.all.length - 1]?.drop();
  }

  /** A claimed block keeps the length at which the budget has it. */
  private canGrow(block: Block, gap: number, length: number): boolean {
    return gap <= NEAR && length <= SMALL_BLOCK && !block.claims && this.calls.isQueued(block);
  }

  private uncache(block: Block): void {
    if (this.cache.delete(block)) this.cached -= block.length;
  }

  /** The index of the first block that starts after `position`. */
  private indexAfter(position: number): number {
    let low = 0;
    for (let high = this.all.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((this.all[middle] as Block).start <= position) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
