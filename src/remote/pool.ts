import { now } from '../support/host.js';
import { AMPLE_WINDOW, IDLE_TIME, SHARED_FRACTION, STALLED_AFTER_CALLS } from './tuning.js';

/** A window or a slicer, as the holder of bytes that can be fetched again. */
export interface Holder {
  /** Frees what the holder can spare, and resizes its quota to match. */
  evict(): void;
}

/**
 * Memory that is divided fairly among holders: the process's among slicers, or a slicer's among
 * windows.
 */
export class Pool {
  used = 0;
  /** A logical clock, which ticks at each read. */
  clock = 0;
  /** The quotas that hold bytes, least recently used first. */
  readonly quotas = new Set<Quota>();

  /** @param softLimit Stalled holders are evicted while the pool holds more than this. */
  constructor(
    public size: number,
    readonly softLimit = size,
  ) {}

  /** Evicts holders, least recently used first, until the pool is within its size. */
  trim(): void {
    if (this.used <= this.size) return;
    for (const quota of Array.from(this.quotas)) if (this.used > this.size) quota.evict();
  }
}

/** One holder's part of a pool. */
export class Quota {
  held = 0;
  /** The holder's last read, by the pool's clock and in milliseconds. */
  private lastReadTick = -1;
  private lastReadTime = now();
  /** The pool's clock at each of the holder's last few calls, oldest first. */
  private readonly callTicks: number[] = [];
  private wasEvicted = false;

  /** @param holder May be a weak reference. The quota of a holder that was collected is just emptied. */
  constructor(
    private readonly pool: Pool,
    private readonly holder: { deref(): Holder | undefined },
  ) {}

  /**
   * The most bytes that the holder may have. Anyone may grow until the pool is half full. After that,
   * a holder may grow only to an equal share, so those who have more shrink as they are read.
   */
  get allowance(): number {
    const { size, used, quotas } = this.pool;
    const others = used - this.held;
    const equalShare = (SHARED_FRACTION * size) / (quotas.size + (this.held > 0 ? 0 : 1));
    return Math.max(
      0,
      Math.floor(Math.min(size - others, Math.max(equalShare, size / 2 - others))),
    );
  }

  resize(bytes: number): void {
    const { pool } = this;
    pool.used += bytes - this.held;
    this.held = bytes;
    if (bytes > 0) pool.quotas.add(this);
    else pool.quotas.delete(this);
  }

  noteRead(time: number): void {
    const { pool } = this;
    if (this.lastReadTick !== pool.clock && pool.quotas.delete(this)) pool.quotas.add(this);
    this.lastReadTick = ++pool.clock;
    this.lastReadTime = time;
  }

  noteCall(): void {
    if (this.callTicks.push(this.pool.clock) > STALLED_AFTER_CALLS) this.callTicks.shift();
  }

  /**
   * Evicts other holders until this one is allowed `wanted` bytes. An idle holder is always evicted.
   * A stalled one, which has not been read during this holder's last few calls, may just be slow. So it
   * is evicted only if memory is short and it has never been evicted before.
   */
  makeRoom(wanted: number): void {
    const { pool, callTicks } = this;
    if (!this.lacks(wanted)) return;
    const idleBefore = now() - IDLE_TIME;
    const stalledBefore = callTicks.length < STALLED_AFTER_CALLS ? -1 : (callTicks[0] as number);
    const oldestFirst = pool.quotas.values();
    for (let count = pool.quotas.size; count > 0 && this.lacks(wanted); count--) {
      const other: Quota | undefined = oldestFirst.next().value;
      if (!other || other === this) continue;
      if (other.lastReadTime < idleBefore) other.evict();
      else if (other.lastReadTick >= stalledBefore) return;
      else if (!this.lacks(Math.min(wanted, AMPLE_WINDOW))) return;
      else if (!other.wasEvicted) other.evict();
    }
  }

  evict(): void {
    const holder = this.holder.deref();
    const { held } = this;
    if (holder) holder.evict();
    else this.resize(0);
    if (this.held < held) this.wasEvicted = true;
  }

  private lacks(bytes: number): boolean {
    const { used, softLimit } = this.pool;
    return this.allowance < bytes || used - this.held + bytes > softLimit;
  }
}
