import { weakly } from '../support/host.js';

/** Whatever holds bytes that it can do without. */
interface Holder {
  /** Lets go of them all, and of its share. */
  drop(): void;
}

/** A bound on the memory of many holders together. */
export class Budget {
  /** Counts uses, so that the shares can tell which was used later. */
  clock = 0;
  /** The shares that can be taken back. The one that was used longest ago comes first. */
  readonly resting = new Set<Share>();

  constructor(public free: number) {}
}

/** One holder's part of a budget. */
export class Share {
  private bytes = 0;
  private usedAt = 0;
  /** When the holder last ran out. */
  private emptyAt = 0;
  /** The budget outlives its holders, so it must not keep one that was abandoned. */
  private readonly holder: { deref(): Holder | undefined };

  constructor(
    private readonly budget: Budget,
    holder: Holder,
  ) {
    this.holder = weakly(holder);
  }

  /** How many more bytes it may have. Half of what is free leaves the holders about equal shares. */
  get room(): number {
    return Math.floor(this.budget.free / 2);
  }

  /**
   * Makes room for a holder that has run out, by dropping those that have not been used since it last
   * did. So stalled holders give way, and busy ones seldom drop each other's bytes.
   */
  makeRoom(wanted: number): void {
    const { budget } = this;
    while (this.room < wanted) {
      const oldest: Share | undefined = budget.resting.values().next().value;
      if (!oldest || oldest.usedAt >= this.emptyAt) break;
      oldest.holder.deref()?.drop();
      oldest.hold(0);
    }
    this.emptyAt = ++budget.clock;
  }

  /** Notes a use, after which the holder has this many bytes. */
  hold(bytes: number): void {
    this.reserve(bytes);
    this.usedAt = ++this.budget.clock;
    if (bytes > 0) this.budget.resting.add(this);
  }

  /** Counts bytes that are on their way too. Nothing is taken back until the next `hold()`. */
  reserve(bytes: number): void {
    this.budget.free += this.bytes - bytes;
    this.budget.resting.delete(this);
    this.bytes = bytes;
  }
}
