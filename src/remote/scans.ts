import type { Block } from './block.js';
import type { Blocks } from './blocks.js';
import type { SlicerMemory } from './memory.js';
import { Prefetch } from './prefetch.js';
import {
  DIRECTORY_FRACTION,
  LARGEST_GAP,
  LONGEST_STEP,
  MOST_SCANS,
  MOST_WINDOWS_FOR_A_SCAN,
  pageEnd,
  pageStart,
  SPECULATION,
  STEPS_OF_A_SCAN,
  type Tuning,
} from './tuning.js';

/** A run of nearly adjacent small reads or short streams. Each read or stream is a step. */
interface Scan {
  /** Where the first step started, and the range of the last one. */
  readonly runStart: number;
  position: number;
  until: number;
  steps: number;
  window: Prefetch | undefined;
  /** The end of the bytes that were prefetched on credit. */
  chargedEnd: number;
}

const continues = (scan: Scan, position: number): boolean =>
  position >= scan.position && position <= scan.until + LARGEST_GAP;

/**
 * The credit for a step: a multiple of its new bytes, and a refund for its new pages if those were
 * prefetched.
 */
function earnings(scan: Scan, position: number, until: number): number {
  const newBytes = until - Math.max(position, scan.until);
  const firstNewPage = Math.max(pageStart(position), pageEnd(scan.until));
  const refund = Math.min(pageEnd(until), scan.chargedEnd) - firstNewPage;
  return SPECULATION.ratio * Math.max(0, newBytes) + Math.max(0, refund);
}

/**
 * Detects scans, and prefetches for them. Nobody has asked for those bytes, so they come out of a
 * budget, the credit. Prefetching a byte costs 1. Reading a new byte earns `SPECULATION.ratio`, and
 * refunds its cost if it was prefetched.
 */
export class Scans {
  /** How many more bytes may be fetched speculatively. */
  private credit = SPECULATION.base;
  /** The scan that moved last comes first. */
  private readonly all: Scan[] = [];
  private expectsDirectory = true;

  constructor(
    private readonly blocks: Blocks,
    private readonly memory: SlicerMemory,
    private readonly tuning: Tuning,
  ) {}

  /** Records a stream's range as one step of a scan, if the range is short. */
  noteRange(start: number, end: number, time: number): Prefetch | undefined {
    if (end - start > LONGEST_STEP) return undefined;
    if (this.memory.windows.size <= MOST_WINDOWS_FOR_A_SCAN) return this.noteRead(start, end, time);
    // Many streams that are open at once need the memory for their own windows.
    this.all.find((scan) => continues(scan, start))?.window?.release();
    return undefined;
  }

  /** Records a read. If that is a step of a scan, this advances the scan's window and returns it. */
  noteRead(position: number, until: number, time: number): Prefetch | undefined {
    const scan = this.continuedBy(position);
    this.credit += earnings(scan, position, until);
    if (position > scan.position) scan.steps++;
    scan.position = position;
    scan.until = Math.max(until, scan.until);
    scan.window ??= this.windowFor(scan);
    const { window } = scan;
    if (!window) return undefined;
    const chargeFrom = Math.max(pageEnd(scan.until), scan.chargedEnd);
    window.noteRead(time);
    window.advance({ position, until, end: this.blocks.size, limit: chargeFrom + this.credit });
    this.credit = Math.max(0, this.credit - Math.max(0, window.covered - chargeFrom));
    scan.chargedEnd = Math.max(chargeFrom, window.covered);
    return window;
  }

  /**
   * A cheaper `noteRead()` for a read that starts where the latest scan's last read ended, and
   * stays on that page. If the scan has a window, the page's first read has advanced the window and
   * marked the memory as in use, so only the credit changes. For any other read this records
   * nothing, and returns `false`.
   */
  noteReadWithinPage(position: number, until: number): boolean {
    const scan = this.all[0];
    if (!scan?.window || position !== scan.until || until > pageEnd(position)) return false;
    this.credit += SPECULATION.ratio * (until - position);
    scan.position = position;
    scan.until = until;
    return true;
  }

  /** Pays for `bytes` that nobody has asked for, and returns `false` if the credit is too small. */
  spend(bytes: number): boolean {
    if (bytes > this.credit) return false;
    this.credit -= bytes;
    return true;
  }

  /** Releases the windows that have `block`, so that speculation can't keep a stuck call alive. */
  abandon(block: Block): void {
    for (const { window } of this.all) if (window?.has(block)) window.release();
  }

  private windowFor({ runStart, position, steps }: Scan): Prefetch | undefined {
    const { blocks, memory, tuning } = this;
    if (steps >= STEPS_OF_A_SCAN)
      return new Prefetch(blocks, memory, tuning.scan, position, runStart);
    if (!this.startsDirectory(position)) return undefined;
    return new Prefetch(blocks, memory, tuning.directory, position, position);
  }

  /**
   * A zip is opened by reading its last bytes, and then its directory, which lies a little before
   * them.
   */
  private startsDirectory(position: number): boolean {
    const { blocks } = this;
    if (
      !this.expectsDirectory ||
      !blocks.index.find(blocks.size - 1) ||
      blocks.index.find(position)
    )
      return false;
    this.expectsDirectory = false;
    return blocks.size - position <= DIRECTORY_FRACTION * blocks.size;
  }

  /** The scan that a step at `position` belongs to, which may be a new one. */
  private continuedBy(position: number): Scan {
    const { all } = this;
    const index = all.findIndex((scan) => continues(scan, position));
    if (index === 0) return all[0] as Scan;
    if (index < 0 && all.length === MOST_SCANS) all.pop()?.window?.release();
    const scan =
      index < 0
        ? {
            runStart: position,
            position,
            until: position,
            steps: 1,
            window: undefined,
            chargedEnd: 0,
          }
        : (all.splice(index, 1)[0] as Scan);
    all.unshift(scan);
    return scan;
  }
}
