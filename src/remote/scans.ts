import type { Block } from './block.js';
import type { Blocks } from './blocks.js';
import { Prefetch } from './prefetch.js';
import { GROWTH, LARGEST_CALL, NEAR, SHORT_RANGE, type Sizes } from './sizes.js';

/** How many are followed at once. yauzl makes two: one in the directory, and one in the entries. */
const MOST_SCANS = 8;
/** A header and its data are two steps in a row, and no scan yet. */
const LEAST_STEPS = 3;
/** An index is looked for in the last part of so many. */
const INDEX_SHARE = 16;

interface Scan {
  readonly origin: number;
  /** The range of the last step. */
  position: number;
  until: number;
  steps: number;
  prefetch: Prefetch | undefined;
}

/** Notices small reads and short streams that follow one another, and fetches ahead of them. */
export class Scans {
  /** The one that moved last comes first. */
  private readonly all: Scan[] = [];
  private expectsIndex = true;

  constructor(
    private readonly blocks: Blocks,
    private readonly sizes: Sizes,
    private readonly size: number,
  ) {}

  /** Returns whether this step belongs to a scan. */
  note(position: number, until: number): boolean {
    if (until - position > SHORT_RANGE) return false;
    const scan = this.continuedBy(position);
    if (position > scan.position) scan.steps++;
    scan.position = position;
    scan.until = until;
    if (scan.steps < LEAST_STEPS && !this.startsIndex(position)) return false;
    if (!scan.prefetch) {
      // An index is fetched in large calls from the start, as if the scan had come a long way.
      const headStart = (LARGEST_CALL - this.sizes.first) / GROWTH;
      const origin = scan.steps < LEAST_STEPS ? position - headStart : scan.origin;
      scan.prefetch = new Prefetch(this.blocks, this.sizes, position, origin, true);
    }
    scan.prefetch.advance({ position, until, end: this.size });
    return true;
  }

  /** Calls off what is fetched for the scans that have `block`, so that a guess can't keep a stuck call alive. */
  giveUp(block: Block): void {
    for (const { prefetch } of this.all) if (prefetch?.has(block)) prefetch.drop();
  }

  /** Whoever reads the last bytes, and next goes back a little, has mostly found an index, as in a zip. */
  private startsIndex(position: number): boolean {
    const { size, blocks } = this;
    if (!this.expectsIndex || !blocks.find(size - 1) || blocks.find(position)) return false;
    this.expectsIndex = false;
    return size - position <= size / INDEX_SHARE;
  }

  /** The scan that a step at `position` belongs to, which may be a new one. */
  private continuedBy(position: number): Scan {
    const { all } = this;
    const index = all.findIndex(
      (scan) => position >= scan.position && position <= scan.until + NEAR,
    );
    if (index === 0) return all[0] as Scan;
    if (index < 0 && all.length === MOST_SCANS) all.pop()?.prefetch?.drop();
    const scan =
      index < 0
        ? { origin: position, position, until: position, steps: 1, prefetch: undefined }
        : (all.splice(index, 1)[0] as Scan);
    all.unshift(scan);
    return scan;
  }
}
