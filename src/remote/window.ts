/** A prefetch window, as its blocks, its reads and the transport see it. `Prefetch` implements it. */
export interface Window {
  /** Whether the window is a scan's, whose bytes may never be read. */
  readonly isSpeculative: boolean;
  /** Whether the window is kept small by a lack of memory. */
  readonly isShortOfMemory: boolean;
  /** Where the consumer's range ends. */
  readonly end: number;
  /** How many reads have gone through the window, and how many are waiting for a block now. */
  readonly reads: number;
  waitingReads: number;
  /** Cancels the bytes that are on their way, and keeps those that have arrived. */
  cancelPendingBlocks(): void;
}
