import { now, weakRef } from '../support/host.js';
import type { Block } from './block.js';
import { type Holder, Pool, Quota } from './pool.js';
import { PROCESS_MEMORY, SHARED_FRACTION, SLICER_MEMORY, SMALL_BLOCK } from './tuning.js';

/** Local files have a separate budget, so that their cheap read-ahead can't evict remote bytes. */
const processPool = new Pool(PROCESS_MEMORY);

/** What a slicer's memory needs of a window. */
export interface EvictableWindow {
  readonly quota: Quota;
  /**
   * Releases every block. While a read waits, it releases only the blocks that have bytes and no
   * waiter. Returns how many bytes are still in memory.
   */
  evictForOtherSlicer(): number;
}

/**
 * The memory of one slicer: its windows and its cache. The slicer has a quota in the process's pool,
 * and that quota is in turn the pool of its windows. The cache gets what the windows leave.
 */
export class SlicerMemory implements Holder {
  readonly windowPool: Pool;
  /** The windows that have blocks. */
  readonly windows = new Set<EvictableWindow>();
  /** The reference is weak, so that the process's pool doesn't keep an abandoned slicer alive. */
  private readonly quota = new Quota(processPool, weakRef(this));
  /** The blocks that nobody uses, least recently used first. */
  private readonly cache = new Set<Block>();
  private cachedBytes = 0;

  constructor(
    private readonly cacheLimit: number,
    softLimit: number,
  ) {
    this.windowPool = new Pool(SLICER_MEMORY, softLimit);
  }

  /** Marks the slicer as in use, and returns the time. */
  noteRead(): number {
    const time = now();
    this.quota.noteRead(time);
    return time;
  }

  noteCall(window: Quota): void {
    this.quota.noteCall();
    window.noteCall();
  }

  /** Makes room for a window to hold `wanted` bytes, and returns how many it may hold. */
  makeRoom(window: Quota, wanted: number): number {
    const { quota, windowPool } = this;
    const withOthers = windowPool.used - window.held + wanted;
    quota.makeRoom(Math.min(SLICER_MEMORY, withOthers / SHARED_FRACTION));
    windowPool.size = Math.min(SLICER_MEMORY, quota.allowance);
    window.makeRoom(Math.min(wanted, SHARED_FRACTION * windowPool.size));
    return window.allowance;
  }

  addToCache(block: Block): void {
    this.cache.add(block);
    this.cachedBytes += block.length;
  }

  removeFromCache(block: Block): void {
    if (this.cache.delete(block)) this.cachedBytes -= block.length;
  }

  /** Trims the cache, reports what the slicer holds, and keeps the process within its bound. */
  update(): void {
    const { quota, windowPool, cache } = this;
    const leftOver = Math.max(SMALL_BLOCK, quota.allowance - windowPool.used);
    const limit = Math.min(this.cacheLimit, leftOver, SLICER_MEMORY - windowPool.used);
    while (this.cachedBytes > limit && cache.size > 0) cache.values().next().value?.drop();
    quota.resize(windowPool.used + this.cachedBytes);
    processPool.trim();
  }

  /**
   * Drops the cache and evicts the windows. The calls that reads wait for go on, but their empty blocks
   * don't count in the process's pool until the next `update()`. So a server that hangs can't reserve
   * memory that other slicers need.
   */
  evict(): void {
    let bytesLeft = 0;
    for (const window of Array.from(this.windows)) bytesLeft += window.evictForOtherSlicer();
    this.cache.forEach((block) => void block.drop());
    this.quota.resize(bytesLeft);
  }
}
