// Recycles the memory of blocks. A block lives so long that only a full garbage collection frees it,
// and a fast stream or a flood of small reads would cause many of those each second.
import { allocate } from '../support/buffers.js';
import { weakRef } from '../support/host.js';
import { BLOCK, PAGE, SLICER_MEMORY } from './tuning.js';

/** The references are weak, so the spares count against no bound: a collection frees them. */
type Spares = { deref(): Buffer[] | undefined } | undefined;

/** The spares for each of the two usual lengths: a small read's pages, and a window's block. */
const sparesByLength = new Map<number, Spares>([
  [2 * PAGE, undefined],
  [BLOCK, undefined],
]);

export const allocateBlock = (length: number): Buffer =>
  sparesByLength.get(length)?.deref()?.pop() ?? allocate(length);

/** Takes back a result of `allocateBlock()`, which nobody may use afterwards. */
export function recycle(bytes: Buffer): void {
  const { length } = bytes;
  if (!sparesByLength.has(length)) return;
  const spares = sparesByLength.get(length)?.deref();
  if (!spares) sparesByLength.set(length, weakRef([bytes]));
  else if (spares.length * length < SLICER_MEMORY) spares.push(bytes);
}
