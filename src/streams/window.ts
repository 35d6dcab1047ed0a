import { Share } from '../storage/budget.js';
import type { ReadSession } from '../storage/session.js';
import type { Source } from '../storage/source.js';
import { readVectored, type WindowSize } from '../storage/storage.js';
import type { WriteWatch } from '../storage/writes.js';
import type { Task } from '../support/async.js';
import { allocate, copyOf, type OwnBuffer } from '../support/buffers.js';

/** What a window needs of its cursor. */
interface Owner {
  readonly source: Source;
  run(task: Task): Promise<void>;
  sessionFor(length: number, position: number, acceptsPartial: boolean): ReadSession;
  watchWrites(): WriteWatch;
}

/** What a cursor is about to read. */
export interface NextRead {
  readonly position: number;
  /** The length of a chunk. */
  readonly size: number;
  /** The end of the range, where the last chunk is cut. */
  readonly end: number;
  /** The position that nothing may be fetched past. */
  readonly prefetchEnd: number;
}

/**
 * A file's prefetch buffer for one cursor. It makes large reads, straight into the chunks that will
 * be handed out. It keeps only whole chunks, so the end of the data is always found by a fresh
 * read.
 */
export class Window {
  /** The prefetch in flight. The promise never rejects. */
  filling: Promise<void> | undefined = undefined;
  private dropped = false;
  /** The prefetched bytes from the cursor's position on, and their total length. */
  private chunks: OwnBuffer[] = [];
  private length = 0;
  /** How many bytes have been read without a short read. The next prefetch may be as long. */
  private sequentialBytes = 0;
  private lastReadLength = 0;
  private share: Share | undefined = undefined;
  private readonly watch: WriteWatch;

  constructor(
    private readonly cursor: Owner,
    private readonly sizes: WindowSize,
  ) {
    this.watch = cursor.watchWrites();
  }

  /** `false` for good once the window was dropped, or a write has hit the bytes that it has fetched. */
  get isUsable(): boolean {
    return !this.dropped && !this.watch.isStale;
  }

  /** Starts the next prefetch, once the reader has reached the bytes of the last one. */
  refill(next: NextRead): void {
    if (this.filling || this.length > this.lastReadLength) return;
    const length = this.nextLength(next);
    if (length === 0) return;
    this.share?.reserve(this.length + length);
    const position = next.position + this.length;
    this.watch.setEnd(position + length);
    const fetching = this.cursor.run(() => this.prefetch(position, length, next.size));
    // The error of a prefetch is not kept. The cursor reads those bytes again if they are wanted.
    this.filling = fetching.catch(() => this.noteRead(0, length)).then(() => this.settle());
  }

  has(length: number): boolean {
    return this.length >= length;
  }

  /** Takes the next `length` bytes, in memory of their own. The window must have that many. */
  take(length: number): OwnBuffer {
    const { chunks } = this;
    const bytes =
      chunks[0]?.length === length ? (chunks.shift() as OwnBuffer) : rechunk(chunks, length);
    this.length -= length;
    if (!this.filling) this.share?.resizeAndTouch(this.length);
    return bytes;
  }

  /** Forgets bytes that are too few for a chunk. */
  discardRemainder(): void {
    if (this.length > 0) this.clear();
  }

  /**
   * Records a read of `count` bytes. A full read lets the window grow, and a short one makes it
   * start small again.
   */
  noteRead(count: number, asked: number): void {
    this.sequentialBytes = count < asked ? 0 : this.sequentialBytes + count;
    this.lastReadLength = count;
  }

  drop(): void {
    this.dropped = true;
    this.watch.reset();
    this.clear();
  }

  private clear(): void {
    this.chunks = [];
    this.length = 0;
    this.share?.resizeAndTouch(0);
  }

  /**
   * The length of the next prefetch: a whole number of chunks, or the rest of the range, or 0 if
   * prefetching would gain nothing now. It is at most `sequentialBytes`, so prefetching starts
   * after two chunks.
   */
  private nextLength({ position, size, end, prefetchEnd }: NextRead): number {
    const { largest, budget } = this.sizes;
    const from = position + this.length;
    const round = (most: number): number =>
      most >= end - from ? end - from : most - (most % size);
    const wanted = round(Math.min(largest, this.sequentialBytes, prefetchEnd - from));
    const isEmpty = this.length === 0;
    if (wanted <= (isEmpty ? size : 0)) return 0;
    this.share ??= new Share(budget, this);
    // A window that still has bytes can wait for room in the budget, which keeps its reads large.
    if (!isEmpty) return this.share.room >= wanted ? wanted : 0;
    // The room is for this prefetch and the next, which starts before this one is used up.
    this.share.makeRoom(2 * wanted);
    const affordable = round(Math.min(wanted, this.share.room));
    return affordable > size ? affordable : 0;
  }

  private async prefetch(position: number, length: number, size: number): Promise<void> {
    if (this.dropped) return;
    const targets: OwnBuffer[] = [];
    for (let at = 0; at < length; at += size) targets.push(allocate(Math.min(size, length - at)));
    const { storage, checkUnchanged } = this.cursor.source;
    const session = this.cursor.sessionFor(length, position, false);
    const count = await readVectored(storage, targets, position, session);
    if (checkUnchanged) await checkUnchanged();
    if (this.dropped) return;
    const whole = count < length ? count - (count % size) : length;
    this.chunks.push(...targets.slice(0, Math.ceil(whole / size)));
    this.length += whole;
    this.noteRead(count, length);
  }

  private settle(): void {
    this.filling = undefined;
    this.share?.resizeAndTouch(this.length);
  }
}

/** Takes the first `length` bytes out of `chunks`, for a reader whose chunk size has changed. */
function rechunk(chunks: OwnBuffer[], length: number): OwnBuffer {
  const bytes = allocate(length);
  for (let filled = 0; filled < length; ) {
    const chunk = chunks.shift() as OwnBuffer;
    const count = chunk.copy(bytes, filled);
    filled += count;
    if (count < chunk.length) chunks.unshift(copyOf(chunk.subarray(count)));
  }
  return bytes;
}
