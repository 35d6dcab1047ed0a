import type { Pacer } from '../storage/pacer.js';
import type { Block } from './block.js';
import type { BlockIndex } from './block-index.js';
import type { Tuning } from './tuning.js';
import type { Window } from './window.js';

/** Fills blocks: with calls to the caller's reader, or with HTTP requests. */
export interface Transport {
  /** How many calls or requests have been started. */
  readonly attempts: number;
  /** Starts to fetch a new block, once the running code is done and a slot is free. */
  request(block: Block): void;
  /** A read has begun to wait for the block, which now goes before those that are only prefetched. */
  prioritize(block: Block): void;
  /** Nobody wants the rest of the block any more. */
  cancel(block: Block): void;
  /** The window wants no more bytes for now. */
  release(window: Window): void;
  /** Resolves once nothing is in flight, and the transport's resources are freed. */
  close(): Promise<void>;
}

/** Where a remote storage's bytes come from. */
export interface RemoteSource {
  readonly size: number;
  /** The last bytes of the data, if they are known already. */
  readonly tail?: Buffer;
  tuning(concurrency: number): Tuning;
  connect(index: BlockIndex, concurrency: number, pacer: Pacer): Transport;
}
