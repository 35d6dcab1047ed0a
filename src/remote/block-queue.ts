import type { Block } from './block.js';

interface Link {
  readonly block: Block;
  next: Link | undefined;
}

/** A linked list of blocks. An entry that has become irrelevant is skipped once it is the first. */
class Line {
  private first: Link | undefined = undefined;
  private last: Link | undefined = undefined;

  constructor(private readonly isRelevant: (block: Block) => boolean) {}

  peek(): Block | undefined {
    while (this.first && !this.isRelevant(this.first.block)) this.first = this.first.next;
    if (!this.first) this.last = undefined;
    return this.first?.block;
  }

  push(block: Block): void {
    const link = { block, next: undefined };
    if (this.last) this.last.next = link;
    else this.first = link;
    this.last = link;
  }

  unshift(block: Block): void {
    this.first = { block, next: this.first };
    this.last ??= this.first;
  }
}

/** The blocks that wait for a free slot. A block leaves when its `isQueued` is set to `false`. */
export class BlockQueue {
  private readonly all = new Line((block) => block.isQueued);
  private readonly awaited = new Line((block) => block.isQueued && block.waiters.size > 0);

  add(block: Block): void {
    block.isQueued = true;
    this.all.push(block);
  }

  /** Puts a block back, ahead of all others. */
  addFirst(block: Block): void {
    block.isQueued = true;
    this.all.unshift(block);
    this.awaited.unshift(block);
  }

  prioritize(block: Block): void {
    if (block.isQueued) this.awaited.push(block);
  }

  /** The block that a read has waited for longest. */
  firstAwaited(): Block | undefined {
    return this.awaited.peek();
  }

  /** The block that is next, with those that reads wait for before those that are only prefetched. */
  first(): Block | undefined {
    const oldest = this.all.peek();
    return this.awaited.peek() ?? oldest;
  }
}
