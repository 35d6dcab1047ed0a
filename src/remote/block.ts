import { allocateBlock, recycle } from './spares.js';
import type { Waiter } from './waiter.js';
import type { Window } from './window.js';

/** The table that a block is in. */
interface Table {
  /** Decides what becomes of a block, now that its users have changed or its call has settled. */
  review(block: Block): void;
  remove(block: Block, wasPending: boolean): void;
  /** Accounts for a block that has taken memory, or has become complete. */
  noteArrival(): void;
}

/** Why a block's bytes didn't arrive. */
export interface Failure {
  readonly error: unknown;
  /** `false` if the call would have failed for any range, as it does for a missing object. */
  readonly mayDependOnRange: boolean;
}

/** A run of bytes, from the moment when they are first wanted. It is the unit of memory. */
export class Block {
  /** How many of the block's bytes have arrived. */
  filled = 0;
  failure: Failure | undefined = undefined;
  /** The number of the transport's last attempt to fetch the block. */
  attempt = 0;
  /** Whether the block waits for the transport to have a free slot. */
  isQueued = false;
  /** Whether the block is a small read's pages. */
  isPages = false;
  /** Whether the block has left the table, which is for good. */
  isDropped = false;
  readonly waiters = new Set<Waiter>();
  /** How many windows the block is in. */
  claims = 0;
  private bytes: Buffer | undefined = undefined;

  /**
   * @param window The window that asked for the block, if one did.
   * @param callEnd Where the block's call ends. One request to a URL may span several blocks.
   */
  constructor(
    private readonly table: Table,
    public start: number,
    public end: number,
    readonly window: Window | undefined,
    readonly callEnd: number,
  ) {}

  get length(): number {
    return this.end - this.start;
  }

  /** The position of the first byte that has not arrived. */
  get filledEnd(): number {
    return this.start + this.filled;
  }

  get isComplete(): boolean {
    return this.filled === this.length;
  }

  /** Whether more bytes are on their way. */
  get isPending(): boolean {
    return !this.isComplete && !this.failure && !this.isDropped;
  }

  /**
   * Queued pages may still be extended. Windows don't claim them yet, since their length would
   * change after it was counted.
   */
  get mayGrow(): boolean {
    return this.isPages && this.isQueued && this.attempt === 0;
  }

  /** Fills as much of `target` as has arrived from `position` on, and returns the count. */
  copy(target: Buffer, position: number): number {
    const { bytes, start, filledEnd } = this;
    if (!bytes || position >= filledEnd) return 0;
    const until = Math.min(filledEnd, position + target.length);
    return bytes.copy(target, 0, position - start, until - start);
  }

  /**
   * Completes the block from a reader's answer, and shrinks it if that is short. Waiters copy straight
   * from `answer`. The block makes a copy of its own only if it stays claimed or cached.
   */
  complete(answer: Buffer): void {
    if (this.isDropped) return;
    this.end = this.start + answer.length;
    this.waiters.forEach((waiter) => {
      const offset = waiter.position - this.start;
      waiter.finish(offset < answer.length ? answer.copy(waiter.target, 0, offset) : 0);
    });
    this.waiters.clear();
    this.filled = answer.length;
    this.table.review(this);
    if (this.isDropped) return;
    this.bytes = allocateBlock(answer.length);
    this.bytes.set(answer);
    this.table.noteArrival();
  }

  /** Copies the next bytes of a response. They must fit. */
  append(chunk: Uint8Array): void {
    const isFirst = this.filled === 0;
    this.bytes ??= allocateBlock(this.length);
    this.bytes.set(chunk, this.filled);
    this.filled += chunk.length;
    this.wakeWaiters();
    if (isFirst || this.isComplete) this.table.noteArrival();
  }

  /** Takes back the bytes that have arrived, so that no read gets them. */
  discardArrived(): void {
    this.filled = 0;
  }

  fail(failure: Failure): void {
    this.failure = failure;
    this.wakeWaiters();
  }

  /** Ends one wait early, with the bytes that have arrived. */
  wake(waiter: Waiter): void {
    if (!this.waiters.delete(waiter)) return;
    waiter.finish(this.copy(waiter.target, waiter.position));
    this.table.review(this);
  }

  /** Frees the bytes, and cancels those that are on their way. */
  drop(): void {
    if (this.isDropped) return;
    const wasPending = this.isPending;
    this.isDropped = true;
    if (this.bytes) recycle(this.bytes);
    this.bytes = undefined;
    this.table.remove(this, wasPending);
  }

  /**
   * Waiters on an unclaimed block stay until it is complete, because removing the last one would
   * cancel the block.
   */
  private wakeWaiters(): void {
    const { waiters, isPending, filledEnd, claims } = this;
    waiters.forEach((waiter) => {
      if (isPending && (claims === 0 || waiter.until > filledEnd)) return;
      waiters.delete(waiter);
      waiter.finish(this.copy(waiter.target, waiter.position));
    });
    this.table.review(this);
  }
}
