import { Share } from '../storage/budget.js';
import type { Hold } from '../storage/hold.js';
import type { Source } from '../storage/source.js';
import { readInto, type WindowSize } from '../storage/storage.js';
import { allocate, copyOf, type OwnBuffer } from '../support/buffers.js';

/** What a cursor is about to read. */
export interface NextRead {
  readonly position: number;
  /** The length of a chunk. */
  readonly size: number;
  /** The end of the range, where the last chunk is cut. */
  readonly end: number;
  /** The position that nothing may be fetched past. */
  readonly reach: number;
}

/**
 * The bytes just ahead of a cursor, fetched in large pieces and kept as the chunks that will be handed
 * out. It keeps only chunks that came whole, so where the data ends is always found by a fresh read.
 */
export class Window {
  /** The fetch in flight, which never rejects. */
  filling: Promise<void> | undefined = undefined;
  dropped = false;
  /** The bytes from the cursor's position on, and how many they are. */
  private chunks: OwnBuffer[] = [];
  private length = 0;
  /** The error of the fetch that was to follow the chunks. */
  private failure: Error | undefined = undefined;
  /** The bytes that have come in a row, and those of the last fetch alone. */
  private run = 0;
  private last = 0;
  private share: Share | undefined = undefined;

  /** @param version The data's version at the start. After a write the window is of no use. */
  constructor(
    private readonly source: Source,
    private readonly sizes: WindowSize,
    readonly version: number,
  ) {}

  /** Starts the next fetch once the reader has got to the bytes of the last one. */
  refill(hold: Hold, next: NextRead): void {
    if (this.filling || this.failure || this.length > this.last) return;
    const length = this.nextLength(next);
    if (length === 0) return;
    this.share?.reserve(this.length + length);
    const position = next.position + this.length;
    const fetching = hold.run('read', () => this.fill(position, length, next.size));
    this.filling = fetching.then(
      () => this.settle(undefined),
      (error) => this.settle(error),
    );
  }

  has(length: number): boolean {
    return this.length >= length;
  }

  /** The next `length` bytes, which it must have, in memory of their own. */
  take(length: number): OwnBuffer {
    const { chunks } = this;
    const bytes =
      chunks[0]?.length === length ? (chunks.shift() as OwnBuffer) : recut(chunks, length);
    this.length -= length;
    if (!this.filling) this.share?.hold(this.length);
    return bytes;
  }

  /** Forgets bytes that are too few for a chunk, or throws the error that kept the rest from coming. */
  skip(): void {
    if (this.failure) throw this.failure;
    if (this.length > 0) this.clear();
  }

  /** Notes a read of `count` bytes. The window grows with each that is whole, and starts over if not. */
  note(count: number, asked: number): void {
    this.run = count < asked ? 0 : this.run + count;
    this.last = count;
  }

  drop(): void {
    this.dropped = true;
    this.failure = undefined;
    this.clear();
  }

  private clear(): void {
    this.chunks = [];
    this.length = 0;
    this.share?.hold(0);
  }

  /**
   * A whole number of chunks, or the rest of the range, or 0 if a fetch would gain nothing now. It is
   * as long as all that came before it, so fetching ahead waits for two chunks in a row.
   */
  private nextLength({ position, size, end, reach }: NextRead): number {
    const { largest, budget } = this.sizes;
    const from = position + this.length;
    const round = (most: number): number =>
      most >= end - from ? end - from : most - (most % size);
    const wanted = round(Math.min(largest, this.run, reach - from));
    const isEmpty = this.length === 0;
    if (wanted <= (isEmpty ? size : 0)) return 0;
    this.share ??= new Share(budget, this);
    // A window that has bytes left can wait for room, and so keeps its fetches large.
    if (!isEmpty) return this.share.room >= wanted ? wanted : 0;
    // Twice the fetch leaves room for the one that will overlap it.
    this.share.makeRoom(2 * wanted);
    const affordable = round(Math.min(wanted, this.share.room));
    return affordable > size ? affordable : 0;
  }

  private async fill(position: number, length: number, size: number): Promise<void> {
    if (this.dropped) return;
    const targets: OwnBuffer[] = [];
    for (let at = 0; at < length; at += size) targets.push(allocate(Math.min(size, length - at)));
    const { storage, verify } = this.source;
    const count = await readInto(storage, targets, position);
    if (verify) await verify();
    if (this.dropped) return;
    const whole = count < length ? count - (count % size) : length;
    this.chunks.push(...targets.slice(0, Math.ceil(whole / size)));
    this.length += whole;
    this.note(count, length);
  }

  private settle(failure: Error | undefined): void {
    this.filling = undefined;
    if (!this.dropped) this.failure = failure;
    this.share?.hold(this.length);
  }
}

/** Takes the first `length` bytes out of `chunks`, for a reader whose chunk size has changed. */
function recut(chunks: OwnBuffer[], length: number): OwnBuffer {
  const bytes = allocate(length);
  for (let filled = 0; filled < length; ) {
    const chunk = chunks.shift() as OwnBuffer;
    const count = chunk.copy(bytes, filled);
    filled += count;
    if (count < chunk.length) chunks.unshift(copyOf(chunk.subarray(count)));
  }
  return bytes;
}
