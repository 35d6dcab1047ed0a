// Every number that decides how much is fetched and kept. They follow from one fact: a call costs
// far more than the bytes that come with it. None of them can change the result of a read.

const KiB = 1024;
const MiB = 1024 * KiB;

// Small reads

/** A read of up to this many bytes is padded to whole pages. */
export const SMALL_READ = 128 * KiB;
export const PAGE = 4 * KiB;
export const pageStart = (position: number): number => position - (position % PAGE);
export const pageEnd = (position: number): number => Math.ceil(position / PAGE) * PAGE;
/** Two reads that are at most this far apart can share a call, or belong to one scan. */
export const LARGEST_GAP = 32 * KiB;
/** A range of up to this many bytes is fetched as one block, which stays in the cache. */
export const SMALL_BLOCK = 256 * KiB;

// Scans

/** A range of up to this many bytes may be one step of a scan. */
export const LONGEST_STEP = MiB;
/** How many steps in a row make a scan. Two are not enough, since a header and its data are two. */
export const STEPS_OF_A_SCAN = 3;
/**
 * How many scans are followed at once. yauzl makes two: one in the directory, and one in the
 * entries.
 */
export const MOST_SCANS = 8;
/** With more open windows than this, streams don't trigger a scan's prefetching. */
export const MOST_WINDOWS_FOR_A_SCAN = 8;
/** A zip's directory is expected within this fraction of the data, at its end. */
export const DIRECTORY_FRACTION = 1 / 16;
/**
 * The bytes that are fetched and never read stay within this base, plus this ratio times the bytes
 * read.
 */
export const SPECULATION = { base: MiB, ratio: 2 };

// Memory

/** The manual promises 128 and 40 MiB. The difference is left for chunks that are in transit. */
export const PROCESS_MEMORY = 120 * MiB;
export const SLICER_MEMORY = 38 * MiB;
/** The fraction of a pool that is divided into equal shares. The rest is kept free for newcomers. */
export const SHARED_FRACTION = 7 / 8;
/** A window that is allowed less than this is short of memory. */
export const AMPLE_WINDOW = 4 * MiB;
/** A holder of memory is idle once it has not been read for this many milliseconds. */
export const IDLE_TIME = 1000;
/**
 * A holder of memory has stalled once another holder has made this many calls since it was last
 * read.
 */
export const STALLED_AFTER_CALLS = 3;

// Windows

/**
 * A window is refilled once the consumer has moved by this stride, and by this fraction of the
 * window.
 */
export const REFILL = { stride: 64 * KiB, fraction: 1 / 64 };
/** How many milliseconds a stream waits for a whole chunk of a response before it takes a part. */
export const PARTIAL_CHUNK_DELAY = 250;
/**
 * The largest call that a window makes to a caller's reader by its own choice, and the largest
 * block of a response.
 */
export const BLOCK = MiB;
/** A window's memory has room for only a few such requests. At 8 MiB a long range is 10% slower. */
const LARGEST_REQUEST = 7 * MiB;
/** A request for a long range of a URL is at most one part in this many of the bytes that remain. */
const PARALLEL_REQUESTS = 8;

/** What is known when a window chooses the size of its next call. */
export interface Demand {
  /** The length of the read in progress. */
  readonly readLength: number;
  /** The bytes from that read to the end of its range. */
  readonly remaining: number;
  /** The size that the window has grown to, before any limit. */
  readonly grown: number;
  /** How far the call starts from where the window began to grow. */
  readonly offset: number;
  /** The memory that the window may hold. */
  readonly allowance: number;
}

/** How one kind of window grows. */
export interface WindowTuning {
  readonly isSpeculative: boolean;
  /** How far the window reaches ahead of the consumer, at its start and at most. */
  readonly initial: number;
  readonly largest: number;
  /** How many bytes the window grows by, for each byte that is read. */
  readonly growth: number;
  /** A longer call is divided into blocks of this size, which are freed one by one. */
  readonly largestBlock: number;
  callSize(demand: Demand): number;
}

/** The numbers that depend on the transport and on its `concurrency`. */
export interface Tuning {
  /** The windows for a range whose end is known, for a scan, and for a zip's directory. */
  readonly range: WindowTuning;
  readonly scan: WindowTuning;
  readonly directory: WindowTuning;
  /** The largest block for bytes that a read needs now, and that no window has fetched. */
  readonly largestRead: number;
  /** The most bytes in the cache. */
  readonly cache: number;
  /** Stalled windows are evicted once the slicer's windows hold more than this. */
  readonly softLimit: number;
  /** Whether a block's bytes arrive bit by bit, so that a stream can take a part of a chunk. */
  readonly isStreamed: boolean;
}

export function readerTuning(concurrency: number): Tuning {
  const isSerial = concurrency === 1;
  const largestRead = isSerial ? Infinity : BLOCK;
  const growing: WindowTuning = {
    isSpeculative: false,
    initial: isSerial ? 64 * KiB : 256 * KiB,
    largest: Math.min(concurrency, 16) * BLOCK,
    growth: 4,
    largestBlock: Infinity,
    callSize: ({ remaining, grown }) =>
      remaining <= SMALL_BLOCK ? remaining : Math.min(BLOCK, grown),
  };
  // A long read, as from a large `highWaterMark`, sets the size of the calls.
  const callSize = (demand: Demand): number =>
    demand.readLength > SMALL_READ
      ? Math.min(largestRead, demand.readLength)
      : growing.callSize(demand);
  // With one call at a time, a scan makes a larger call at a cache miss, and prefetches nothing in the
  // background. So no call is left in flight when the slicer's `read()` is done.
  const scan = { ...growing, isSpeculative: true, largest: isSerial ? 0 : growing.largest };
  return {
    range: { ...growing, callSize },
    scan,
    directory: { ...scan, initial: BLOCK },
    largestRead,
    cache: Math.min(concurrency, 7) * MiB,
    softLimit: isSerial ? 14 * MiB : SLICER_MEMORY,
    isStreamed: false,
  };
}

/** A URL differs from a caller's reader in its long ranges, whose requests span many blocks. */
export function urlTuning(concurrency: number): Tuning {
  const range: WindowTuning = {
    isSpeculative: false,
    initial: BLOCK,
    largest: concurrency === 1 ? BLOCK : Math.min(concurrency * LARGEST_REQUEST, SLICER_MEMORY),
    growth: 8,
    largestBlock: BLOCK,
    callSize({ remaining, offset, allowance }) {
      if (concurrency === 1) return BLOCK;
      const size = Math.min(offset, Math.min(remaining, 2 * allowance) / PARALLEL_REQUESTS);
      return Math.min(LARGEST_REQUEST, Math.max(1, Math.round(size / BLOCK)) * BLOCK);
    },
  };
  return { ...readerTuning(concurrency), range, largestRead: BLOCK, isStreamed: true };
}
