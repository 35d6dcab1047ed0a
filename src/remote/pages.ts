import type { Block } from './block.js';
import type { Blocks } from './blocks.js';
import type { Scans } from './scans.js';
import { LARGEST_GAP, PAGE, pageEnd, pageStart, SMALL_BLOCK } from './tuning.js';

/**
 * Fetches the pages around a small read. At least one page's length is fetched from `position` on,
 * because a header's data usually follows it. If other pages nearby are still queued, their call is
 * made longer instead.
 */
export function fetchPages(blocks: Blocks, scans: Scans, position: number, until: number): Block {
  const before = blocks.index.atOrBefore(position);
  const after = blocks.index.after(position);
  const start = Math.max(before?.end ?? 0, pageStart(position));
  const paddedEnd = pageEnd(Math.max(until, position + PAGE));
  const end = Math.min(paddedEnd, blocks.index.gapEnd(position));
  if (before && tryToBridge(before, start - before.end, end - before.start, scans)) {
    before.end = end;
    return before;
  }
  if (after && tryToBridge(after, after.start - end, after.end - start, scans)) {
    after.start = start;
    return after;
  }
  const block = blocks.add(start, end);
  block.isPages = true;
  return block;
}

/** Returns whether the block can grow over the gap, and if so spends the credit for those bytes. */
const tryToBridge = (block: Block, gap: number, length: number, scans: Scans): boolean =>
  block.mayGrow && gap <= LARGEST_GAP && length <= SMALL_BLOCK && scans.spend(gap);
