import { Share } from '../storage/budget.js';
import type { Block } from './block.js';
import type { Blocks } from './blocks.js';
import {
  GROWTH,
  LARGEST_CALL,
  NEAR,
  SHORT_RANGE,
  type Sizes,
  SMALL_BLOCK,
  SMALL_READ,
} from './sizes.js';

/** The reader may move this far before the window is looked at again. */
const STRIDE = 64 * 1024;
/** The most room that a window asks stalled ones for at a time. */
const MOST_ROOM = 4 * LARGEST_CALL;

/** What is about to be read. */
export interface Step {
  readonly position: number;
  readonly until: number;
  /** The position that nothing may be fetched past. */
  readonly end: number;
}

/**
 * The window over a reader: it claims the blocks just ahead of someone who reads in order, and has
 * those fetched that are missing. It grows with the bytes that were read in a row.
 */
export class Prefetch {
  private readonly claimed = new Set<Block>();
  /** Holds no bytes, since each block has a share of its own. It is for making room. */
  private readonly share: Share;
  /** The end of the blocks that followed the last step without a gap. */
  private covered: number;
  /** The position from which it may make room again. */
  private nextRoom = 0;

  /**
   * @param position Where its first step starts.
   * @param origin Where the reading in order began.
   * @param guesses Whether it is for a scan, which has named no end.
   */
  constructor(
    private readonly blocks: Blocks,
    private readonly sizes: Sizes,
    private position: number,
    private origin = position,
    private readonly guesses = false,
  ) {
    this.share = new Share(sizes.budget, this);
    this.covered = position;
  }

  has(block: Block): boolean {
    return this.claimed.has(block);
  }

  /** Whether a read at `position` can go on with this window, rather than start a new one. */
  isNear(position: number): boolean {
    return position >= this.position && position <= this.covered + NEAR;
  }

  advance(step: Step): void {
    const { position, until } = step;
    const { sizes, claimed } = this;
    const jumped = !this.isNear(position);
    if (!jumped && until <= Math.min(this.covered, this.position + STRIDE)) return;
    if (jumped) this.startOver(position);
    this.position = position;
    claimed.forEach((block) => {
      const isAhead = block.end > position && block.start < until + sizes.most;
      // A window that has lost bytes to another must earn its size again.
      if (isAhead && block.dropped) this.startOver(position);
      if (isAhead && !block.dropped) block.touch();
      else if (claimed.delete(block)) block.unclaim();
    });
    this.fill(step);
  }

  drop(): void {
    this.claimed.forEach((block) => void block.unclaim());
    this.claimed.clear();
    this.covered = this.position;
  }

  private startOver(position: number): void {
    this.origin = this.nextRoom = position;
  }

  private fill(step: Step): void {
    const { position, until, end } = step;
    const { blocks, sizes, claimed } = this;
    const grown = sizes.first + GROWTH * (position - this.origin);
    const needed = Math.min(until - position, Math.max(sizes.most, SHORT_RANGE));
    const reach = Math.min(end, position + Math.max(needed, Math.min(sizes.most, grown)));
    const isLong = !this.guesses && until - position > SMALL_READ;
    const usual = end - position <= SMALL_BLOCK ? SMALL_BLOCK : Math.min(LARGEST_CALL, grown);
    const size = isLong ? Math.min(sizes.piece, until - position) : usual;
    let at = position;
    do {
      const block = blocks.find(at) ?? this.start(at, Math.min(at + size, end), step, reach);
      if (!block) break;
      // Another's error is not this reader's, and another's block must fit into the budget too.
      const fits = block.claims > 0 || block.length <= this.share.room;
      if (!claimed.has(block) && !block.failure && fits) {
        claimed.add(block);
        block.claim(sizes.budget);
      }
      at = block.end;
    } while (at < reach);
    this.covered = at;
  }

  /** Starts a call if the budget has room. A reader that has run out makes do with a shorter one. */
  private start(at: number, end: number, step: Step, reach: number): Block | undefined {
    const { blocks, share } = this;
    const wanted = Math.min(end, blocks.gapEnd(at)) - at;
    const hasRunOut = at === step.position;
    if (share.room < wanted && (hasRunOut || step.position >= this.nextRoom)) {
      share.makeRoom(Math.min(MOST_ROOM, 2 * (reach - step.position)));
      this.nextRoom = reach;
    }
    const length = Math.min(wanted, share.room);
    if (length < wanted && !(hasRunOut && at + length > step.until)) return undefined;
    return blocks.add(at, at + length, this.guesses);
  }
}
