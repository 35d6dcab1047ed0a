// Prefetched bytes must not hide a write through the slicer. So whoever holds such bytes watches
// their range, and every write is announced here as soon as it is queued.

/**
 * Each write is compared with at most this many watches. It also bounds what abandoned readers
 * leave here.
 */
const MAX_TRACKED = 128;

type WriteListener = (start: number, end: number) => void;

/** The writes to one storage. Positions are those of the whole storage, and not of a view. */
export class Writes {
  /** How many writes have been announced. */
  count = 0;
  /** The watches that are compared with each write, oldest first. */
  private tracked: Set<WriteWatch> | undefined = undefined;
  private listeners: Set<WriteListener> | undefined = undefined;

  /** Whether a storage that is built on this one receives the announcements. */
  get isForwarded(): boolean {
    return Boolean(this.listeners?.size);
  }

  /** With no arguments, the write may land anywhere. */
  announce(start = 0, end = Infinity): void {
    this.count++;
    this.tracked?.forEach((watch) => void watch.check(start, end));
    this.listeners?.forEach((listener) => void listener(start, end));
  }

  /**
   * Passes every announcement on, to a storage that is built on this one. Returns a function that
   * removes the listener.
   */
  onAnnounce(listener: WriteListener): () => void {
    this.listeners ??= new Set();
    this.listeners.add(listener);
    return () => void this.listeners?.delete(listener);
  }

  track(watch: WriteWatch): void {
    this.tracked ??= new Set();
    if (this.tracked.add(watch).size <= MAX_TRACKED) return;
    const oldest = this.tracked.values().next().value as WriteWatch;
    this.tracked.delete(oldest);
    oldest.untrackedAt = this.count;
  }

  untrack(watch: WriteWatch): void {
    this.tracked?.delete(watch);
  }
}

/**
 * Notices a write to the bytes that were prefetched for a cursor. A write behind the cursor or
 * beyond those bytes is harmless. A watch doesn't refer to its cursor, which can be collected if it
 * is abandoned.
 */
export class WriteWatch {
  /** The count of writes when newer watches displaced this one. Any later write is taken for a hit. */
  untrackedAt: number | undefined = undefined;
  private isHit = false;
  private start = 0;
  private end = 0;

  /** @param base Where the cursor's position 0 lies in the whole storage. */
  constructor(
    private readonly writes: Writes,
    private readonly base: number,
  ) {}

  /** Whether a write may have changed the prefetched bytes. */
  get isStale(): boolean {
    return this.isHit || (this.untrackedAt ?? Infinity) < this.writes.count;
  }

  /** Follows the cursor, to the position of the next byte that it hands over. */
  setStart(position: number): void {
    this.start = this.base + position;
  }

  /** Watches the bytes up to `position`. It must be called before their read is queued. */
  setEnd(position: number): void {
    this.end = this.base + position;
    this.isHit = this.isStale;
    this.untrackedAt = undefined;
    this.writes.track(this);
  }

  check(start: number, end: number): void {
    if (start < this.end && end > this.start) this.isHit = true;
  }

  /** Stops watching, once the prefetched bytes are gone. */
  reset(): void {
    this.writes.untrack(this);
    this.isHit = false;
    this.untrackedAt = undefined;
  }
}
