import type { Block } from './block.js';

/** A bucket is split at this length, so that an insertion moves few entries however many there are. */
const LONGEST_BUCKET = 256;

/** Blocks that don't overlap, sorted by position. */
export class BlockIndex {
  /** The buckets are sorted too, and none is empty. */
  private readonly buckets: Block[][] = [];

  /** @param size The length of the data. */
  constructor(private readonly size: number) {}

  /** The block that has the byte at `position`. */
  find(position: number): Block | undefined {
    const block = this.atOrBefore(position);
    return block && position < block.end ? block : undefined;
  }

  /** Where the next block after `position` starts, or else where the data ends. */
  gapEnd(position: number): number {
    return this.after(position)?.start ?? this.size;
  }

  /** The last block that starts at or before `position`. */
  atOrBefore(position: number): Block | undefined {
    const bucket = this.buckets[this.bucketOf(position)];
    return bucket?.[countUpTo(bucket, position, startOf) - 1];
  }

  /** The first block that starts after `position`. */
  after(position: number): Block | undefined {
    const index = this.bucketOf(position);
    const bucket = this.buckets[index];
    return bucket?.[countUpTo(bucket, position, startOf)] ?? this.buckets[index + 1]?.[0];
  }

  add(block: Block): void {
    const index = this.bucketOf(block.start);
    const bucket = this.buckets[index];
    if (!bucket) return void this.buckets.push([block]);
    bucket.splice(countUpTo(bucket, block.start, startOf), 0, block);
    if (bucket.length < LONGEST_BUCKET) return;
    this.buckets.splice(index + 1, 0, bucket.splice(LONGEST_BUCKET / 2));
  }

  delete(block: Block): void {
    const index = this.bucketOf(block.start);
    const bucket = this.buckets[index] as Block[];
    bucket.splice(countUpTo(bucket, block.start, startOf) - 1, 1);
    if (bucket.length === 0) this.buckets.splice(index, 1);
  }

  toArray(): Block[] {
    return ([] as Block[]).concat(...this.buckets);
  }

  private bucketOf(position: number): number {
    return Math.max(0, countUpTo(this.buckets, position, startOfBucket) - 1);
  }
}

const startOf = (block: Block): number => block.start;
const startOfBucket = (bucket: Block[]): number => (bucket[0] as Block).start;

/** How many of the sorted `items` start at or before `position`. */
function countUpTo<T>(items: T[], position: number, start: (item: T) => number): number {
  let low = 0;
  for (let high = items.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (start(items[middle] as T) <= position) low = middle + 1;
    else high = middle;
  }
  return low;
}
