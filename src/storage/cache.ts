import { NativePromise, NodeBuffer } from '../support/host.js';

const CAPACITY = 1024 * 1024;
const BLOCK_SIZE = 128 * 1024;
const PAGES_PER_BLOCK = 32;
/** A longer read gains nothing from being copied through a block. */
const LONGEST_CACHED_READ = BLOCK_SIZE / 2;

/** Reads once from the file behind the cache. The count may be short. */
type Read = (target: Buffer, position: number) => Promise<number>;

interface Block {
  readonly memory: Buffer;
  /** The range of the data that `memory` holds. */
  start: number;
  end: number;
}

/**
 * The cache of the option `readAhead`: a few blocks, of which the least recently used is evicted.
 */
export class Cache {
  /** The most recently used block comes first. */
  private readonly blocks: Block[] = [];

  /** How often the cache has been cleared. */
  private generation = 0;

  constructor(private readonly fetch: Read) {}

  read(target: Buffer, position: number): Promise<number> {
    if (this.copyIfCached(target, position)) return NativePromise.resolve(target.length);
    return target.length > LONGEST_CACHED_READ
      ? this.fetch(target, position)
      : this.load(target, position);
  }

  copyIfCached(target: Buffer, position: number): boolean {
    if (target.length > LONGEST_CACHED_READ) return false;
    const block = this.findAndTouch(position, position + target.length);
    if (block) copy(block, target, position);
    return block !== undefined;
  }

  clear(): void {
    this.generation++;
    for (const block of this.blocks) block.end = block.start;
  }

  /**
   * Handles a miss. A miss just after the end of a block is taken for a sequential scan, and that
   * block is replaced by a longer one. Any other miss reads only the pages that it needs, which
   * keeps random access cheap.
   */
  private async load(target: Buffer, position: number): Promise<number> {
    const page = BLOCK_SIZE / PAGES_PER_BLOCK;
    const scanned = this.findAndTouch(position, position - 4 * page + 1);
    const block = scanned ?? this.acquireBlock();
    const start = position - (position % page);
    const needed = Math.ceil((position + target.length - start) / page) * page;
    const grown = scanned ? 4 * (scanned.end - scanned.start) : 0;
    const memory = block.memory.subarray(0, Math.max(needed, grown));
    // The block is empty while it loads, so a failed read leaves nothing behind.
    block.start = block.end = start;
    const { generation } = this;
    const count = await this.fetch(memory, start);
    // `pend.hold()` lets the caller write while this read is in flight.
    if (generation === this.generation) block.end += count;
    if (block.end >= position + target.length) return copy(block, target, position);
    // A short read does not prove that the file ends there, so the caller's range is read directly.
    return this.fetch(target, position);
  }

  /**
   * Finds a block that starts no later than `start` and ends no earlier than `end`, and marks it as
   * the most recently used.
   */
  private findAndTouch(start: number, end: number): Block | undefined {
    const { blocks } = this;
    for (let index = 0; index < blocks.length; index++) {
      const block = blocks[index] as Block;
      if (start < block.start || end > block.end) continue;
      for (let at = index; at > 0; at--) blocks[at] = blocks[at - 1] as Block;
      blocks[0] = block;
      return block;
    }
    return undefined;
  }

  /** Returns a block to load into: a new one, or the least recently used if the cache is full. */
  private acquireBlock(): Block {
    const { blocks } = this;
    const oldest = blocks.length === CAPACITY / BLOCK_SIZE ? blocks.pop() : undefined;
    const block = oldest ?? { memory: NodeBuffer.allocUnsafeSlow(BLOCK_SIZE), start: 0, end: 0 };
    blocks.unshift(block);
    return block;
  }
}

const copy = ({ memory, start, end }: Block, target: Buffer, position: number): number =>
  memory.copy(target, 0, position - start, Math.min(end, position + target.length) - start);
