import { weakRef } from '../support/host.js';
import { type Link, LinkedList } from '../support/linked-list.js';

/** A holder of prefetched bytes, which can be fetched again if they are evicted. */
interface Evictable {
  /** Frees all of the holder's bytes. */
  drop(): void;
}

/** A bound on the memory of many holders together. */
export class Budget {
  /** A logical clock, which ticks at each use of a share, and when a holder runs out. */
  clock = 0;
  /** The shares whose bytes may be evicted, least recently used first. */
  readonly evictable = new LinkedList<Share>();

  constructor(public free: number) {}
}

/** One holder's part of a budget. */
export class Share {
  private bytes = 0;
  private lastUsedAt = 0;
  /** The clock's value when the holder last ran out of bytes. */
  private lastEmptyAt = 0;
  /** The share's place among the evictable ones. */
  private link: Link<Share> | undefined = undefined;
  /** The reference is weak, so that the budget doesn't keep an abandoned stream alive. */
  private readonly holder: { deref(): Evictable | undefined };

  constructor(
    private readonly budget: Budget,
    holder: Evictable,
  ) {
    this.holder = weakRef(holder);
  }

  /**
   * How many more bytes this share may take. Only half of what is free is on offer, so the shares
   * even out as their holders refill.
   */
  get room(): number {
    return Math.floor(this.budget.free / 2);
  }

  /**
   * Makes room for a holder that has run out of bytes. It evicts only holders that have not been
   * used since the previous time that this holder ran out. So idle streams give way, and busy
   * streams seldom evict each other.
   */
  makeRoom(wanted: number): void {
    const { budget } = this;
    while (this.room < wanted) {
      const oldest = budget.evictable.first;
      if (!oldest || oldest.lastUsedAt >= this.lastEmptyAt) break;
      oldest.holder.deref()?.drop();
      oldest.resizeAndTouch(0);
    }
    this.lastEmptyAt = ++budget.clock;
  }

  /** Records a use of the share, and sets its size. Unless it is empty, it can now be evicted. */
  resizeAndTouch(bytes: number): void {
    this.reserve(bytes);
    this.lastUsedAt = ++this.budget.clock;
    if (bytes > 0) this.link = this.budget.evictable.push(this);
  }

  /**
   * Sets the share's size, including bytes in flight. The share can't be evicted until the next
   * `resizeAndTouch()`.
   */
  reserve(bytes: number): void {
    this.budget.free += this.bytes - bytes;
    this.link?.remove();
    this.bytes = bytes;
  }
}
