import type { Blocks } from './blocks.js';
import { Prefetch } from './prefetch.js';
import { NEAR, SHORT_RANGE, type Sizes } from './sizes.js';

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

  constructor(
    private readonly blocks: Blocks,
    private readonly sizes: Sizes,
    private readonly size: number,
  ) {}

  note(position: number, until: number): void {
    if (until - position > SHORT_RANGE) return;
    const scan = this.continuedBy(position);
    if (position > scan.position) scan.steps++;
    scan.position = position;
    scan.until = until;
    if (scan.steps < LEAST_STEPS && !this.isIndex(position)) return;
    scan.prefetch ??= new Prefetch(this.blocks, this.sizes, position, scan.origin, true);
    scan.prefetch.advance({ position, until, end: this.size });
  }

  /** Whoever reads the last bytes and then goes back a little has mostly found an index, as in a zip. */
  private isIndex(position: number): boolean {
    const { size, blocks } = this;
    return (
      size - position <= size / INDEX_SHARE &&
      blocks.find(size - 1) !== undefined &&
      !blocks.find(position)
    );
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
