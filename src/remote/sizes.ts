// How much is fetched from a reader, and when. A call costs far more than the bytes that come with it.
import { Budget } from '../storage/budget.js';

const KiB = 1024;
const MiB = 1024 * KiB;

/** A read of up to this many bytes fetches whole pages. A longer one sets the size of the calls. */
export const SMALL_READ = 128 * KiB;
export const PAGE = 4 * KiB;
/** A range of up to this many bytes may be one step of a scan. Nothing is fetched past a longer one. */
export const SHORT_RANGE = MiB;
/** A gap of up to this many bytes is fetched, rather than make a second call or end a scan. */
export const NEAR = 32 * KiB;
/** A range of up to this many bytes takes one call, and stays in the cache. */
export const SMALL_BLOCK = 256 * KiB;
/** The largest call that a window makes by its own choice. */
export const LARGEST_CALL = MiB;
/** How many bytes a window grows by, for each that is read in a row. */
export const GROWTH = 4;

/** The numbers that depend on the `concurrency`. */
export interface Sizes {
  /** The size of a window at its start, and at its largest. Its last call may reach past that. */
  readonly first: number;
  readonly most: number;
  /** The largest call for one long read. */
  readonly piece: number;
  /** The bound on the cache, which has the blocks that are in no window. */
  readonly cache: number;
  /** The bound on the blocks in windows. */
  readonly budget: Budget;
}

const ONE_AT_A_TIME: Sizes = {
  first: 64 * KiB,
  most: LARGEST_CALL,
  piece: Infinity,
  cache: MiB,
  // All such slicers share this. Files have another, or they could drop bytes that cost a request.
  budget: new Budget(16 * MiB),
};

export function sizesFor(concurrency: number): Sizes {
  if (concurrency === 1) return ONE_AT_A_TIME;
  return {
    first: 256 * KiB,
    most: Math.min(concurrency, 16) * LARGEST_CALL,
    piece: LARGEST_CALL,
    // With the budget, and the tail that `openUrl()` keeps, this is within the manual's 40 MiB.
    cache: Math.min(concurrency, 7) * MiB,
    // Each has its own, so that a slow server can't take the memory that another slicer needs.
    budget: new Budget(32 * MiB),
  };
}
