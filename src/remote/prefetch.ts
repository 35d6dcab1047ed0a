import { now } from '../support/host.js';
import type { Block } from './block.js';
import type { Blocks } from './blocks.js';
import type { EvictableWindow, SlicerMemory } from './memory.js';
import { type Holder, Quota } from './pool.js';
import {
  AMPLE_WINDOW,
  LARGEST_GAP,
  LONGEST_STEP,
  PAGE,
  REFILL,
  type WindowTuning,
} from './tuning.js';
import type { Window } from './window.js';

/** The read that is about to be made. */
export interface Step {
  readonly position: number;
  readonly until: number;
  /** Where the consumer's range ends. For a scan it is the end of the data. */
  readonly end: number;
  /** The position that nothing may be fetched past for now. It is `end`, except in a scan. */
  readonly limit: number;
}

/**
 * A prefetch window. It claims the blocks just ahead of a sequential consumer, and fetches those that
 * are missing. It grows with the bytes that were read in a row, as far as its memory allows.
 */
export class Prefetch implements Holder, EvictableWindow, Window {
  readonly quota: Quota;
  reads = 0;
  waitingReads = 0;
  end = 0;
  /** The end of the blocks that follow the consumer without a gap. */
  covered: number;
  isShortOfMemory = false;
  private readonly claimed = new Set<Block>();
  /** Where the consumer was at the last refill. */
  private position: number;
  /** A read that goes past this position refills the window. */
  private refillAt = 0;

  /** @param runStart Where the sequential reading began. */
  constructor(
    private readonly blocks: Blocks,
    private readonly memory: SlicerMemory,
    private readonly tuning: WindowTuning,
    position: number,
    private runStart = position,
  ) {
    this.quota = new Quota(memory.windowPool, { deref: () => this });
    this.position = this.covered = position;
  }

  get isSpeculative(): boolean {
    return this.tuning.isSpeculative;
  }

  has(block: Block): boolean {
    return this.claimed.has(block);
  }

  /** Whether a read at `position` can go on with this window, and need not start a new one. */
  isNear(position: number): boolean {
    return position >= this.position && position <= this.covered + LARGEST_GAP;
  }

  noteRead(time: number): void {
    this.reads++;
    this.quota.noteRead(time);
  }

  /** Releases the blocks that the consumer has passed, and refills the window. */
  advance(step: Step): void {
    const { position, until } = step;
    const isNear = this.isNear(position);
    const isWithinStride = isNear && until <= this.refillAt;
    if (isWithinStride && this.blocks.index.find(position)) return;
    if (!isNear) this.runStart = position;
    this.position = position;
    this.end = step.end;
    this.unclaim((block) => block.isDropped || block.end <= position || block.start >= step.end);
    this.refill(step);
    // A window that got no memory counts as a holder too, so that the others shrink for it.
    this.account(1);
    this.memory.update();
  }

  /** Releases every block, for a consumer that has finished, stopped or moved far. */
  release(): void {
    this.clear();
    this.memory.update();
  }

  cancelPendingBlocks(): void {
    this.unclaim((block) => !block.isComplete);
    this.blocks.transport.release(this);
    this.memory.update();
  }

  /** A window whose consumer waits for the server has not stalled, so it keeps its blocks. */
  evict(): void {
    if (this.waitingReads > 0) return void this.quota.noteRead(now());
    this.clear();
    this.runStart = this.position;
  }

  evictForOtherSlicer(): number {
    this.evict();
    this.unclaim((block) => block.filled > 0 && block.waiters.size === 0);
    let bytes = 0;
    this.claimed.forEach((block) => {
      if (block.filled > 0) bytes += block.length;
    });
    return bytes;
  }

  private clear(): void {
    this.unclaim(() => true);
    this.blocks.transport.release(this);
  }

  private refill(step: Step): void {
    const { position, until, end, limit } = step;
    const { blocks, tuning, quota } = this;
    const [readLength, remaining] = [until - position, end - position];
    const grown = tuning.initial + tuning.growth * (position - this.runStart);
    const forRead = Math.min(readLength, Math.max(tuning.largest, LONGEST_STEP));
    const reach = Math.min(remaining, Math.max(forRead, Math.min(tuning.largest, grown)));
    const callSizeAt = (at: number, allowance: number): number =>
      tuning.callSize({ readLength, remaining, grown, offset: at - this.runStart, allowance });
    const wanted = Math.min(remaining, reach + callSizeAt(position, Infinity));
    const allowance = this.memory.makeRoom(quota, wanted);
    this.isShortOfMemory = allowance < Math.min(wanted, AMPLE_WINDOW);
    let room = allowance - quota.held;
    let hasCalled = false;
    let at = position;
    while (at < position + reach) {
      let block = blocks.index.find(at);
      if (!block) {
        const fullLength =
          Math.min(at + callSizeAt(at, allowance), end, blocks.index.gapEnd(at)) - at;
        const length = Math.min(fullLength, room, limit - at);
        // A call that memory or credit would cut short is left to a later refill. The exception is a
        // call for the current read's own bytes, if it fetches more than padding that read would.
        if (length < fullLength && !(at === position && length > readLength + 2 * PAGE)) break;
        block = this.startCall(at, at + length);
        room -= length;
        hasCalled = true;
      } else if (
        !this.claimed.has(block) &&
        !block.failure &&
        !block.mayGrow &&
        block.length <= room
      ) {
        this.claim(block);
        room -= block.length;
      }
      at = block.end;
    }
    this.covered = at;
    this.refillAt = Math.min(
      at,
      position + Math.max(REFILL.stride, REFILL.fraction * (at - position)),
    );
    if (hasCalled || at === position) this.memory.noteCall(quota);
  }

  /** Fetches and claims the blocks of one call, and returns the last of them. */
  private startCall(start: number, end: number): Block {
    for (let at = start; ; ) {
      const block = this.blocks.add(at, Math.min(end, at + this.tuning.largestBlock), this, end);
      this.claim(block);
      if (block.end === end) return block;
      at = block.end;
    }
  }

  private claim(block: Block): void {
    this.claimed.add(block);
    block.claims++;
    this.blocks.review(block);
  }

  private unclaim(isUnwanted: (block: Block) => boolean): void {
    this.claimed.forEach((block) => {
      if (!isUnwanted(block)) return;
      this.claimed.delete(block);
      block.claims--;
      this.blocks.review(block);
    });
    this.covered = this.refillAt = this.position;
    this.account();
  }

  /** Tells the slicer's memory what the window holds. A block in several windows counts in each. */
  private account(least = 0): void {
    let bytes = 0;
    this.claimed.forEach((block) => {
      bytes += block.length;
    });
    this.quota.resize(Math.max(least, bytes));
    if (this.quota.held > 0) this.memory.windows.add(this);
    else this.memory.windows.delete(this);
  }
}
