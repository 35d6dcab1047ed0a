import type { Prefetched, ReadSession } from '../storage/session.js';
import { streamDestroyed } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import type { Block } from './block.js';
import type { Blocks } from './blocks.js';
import type { SlicerMemory } from './memory.js';
import { fetchPages } from './pages.js';
import { Prefetch } from './prefetch.js';
import type { Scans } from './scans.js';
import { SMALL_READ, type Tuning } from './tuning.js';
import { type Read, targetFrom, Waiter } from './waiter.js';

/** What all the sequences of one slicer share. */
export interface Shared {
  readonly blocks: Blocks;
  readonly memory: SlicerMemory;
  readonly tuning: Tuning;
  /** Is absent without `readAhead`. */
  readonly scans: Scans | undefined;
}

/**
 * The reads of one cursor, or one call of `read()`, with the window that is prefetched for them. A
 * sequence holds nothing that leads back to a stream, so an abandoned stream can be collected.
 */
export class Sequence implements Prefetched {
  /** Where the next read starts, if the reads are sequential. */
  private position = -1;
  /** The end of the cursor's range. Nothing past it is fetched for this sequence. */
  private end = 0;
  /** The range's window. A range that is one small read has none. */
  private window: Prefetch | undefined = undefined;
  /** The window of the scan that the range is a step of, if there is one. */
  private scanWindow: Prefetch | undefined = undefined;

  constructor(private readonly shared: Shared) {}

  /**
   * Fills all of `target` unless the session accepts a part, since callers such as yauzl don't
   * continue a read.
   */
  async read(target: Buffer, start: number, session: ReadSession | undefined): Promise<number> {
    const until = start + target.length;
    const read = this.begin(target, start, until, session);
    let position = start;
    let skipsReadAhead = false;
    while (position < until && !session?.wasPartial) {
      if (session?.isCancelled) throw streamDestroyed();
      const block = this.blockAt(position, until, skipsReadAhead);
      const mustWait = block.isPending && block.filledEnd < until;
      const count = mustWait
        ? await this.wait(block, read, position)
        : this.copy(block, read, position);
      position += count;
      if (count === 0 && block.failure) this.throwOrForget(block, read);
      // After a block has given no bytes, only the missing ones are asked for. A small read, which has
      // no window, is padded only for its first call.
      skipsReadAhead = this.window ? count === 0 : skipsReadAhead || mustWait || count === 0;
    }
    this.moveTo(position);
    return position - start;
  }

  setRemaining(remaining: number): void {
    if (remaining <= 0 || !this.window?.isNear(this.end - remaining)) this.release();
  }

  release(): void {
    this.window?.release();
  }

  /** Records a read with the slicer's memory, its scans and the range's window. */
  private begin(
    target: Buffer,
    start: number,
    until: number,
    session: ReadSession | undefined,
  ): Read {
    const { blocks, memory, scans, tuning } = this.shared;
    const attemptsAtStart = blocks.transport.attempts;
    const time = memory.noteRead();
    const end = Math.min(until + (session?.bytesAfter ?? 0), blocks.size);
    const isFirst = start !== this.position;
    const isSingleSmallRead = isFirst && until === end && until - start <= SMALL_READ;
    this.end = end;
    if (session) session.wasPartial = false;
    if (!isFirst) this.scanWindow?.noteRead(time);
    else if (until > start && !session?.isCancelled) {
      this.scanWindow = isSingleSmallRead
        ? scans?.noteRead(start, end, time)
        : scans?.noteRange(start, end, time);
    }
    if (!isSingleSmallRead) this.window ??= new Prefetch(blocks, memory, tuning.range, start);
    const { window, scanWindow } = this;
    window?.noteRead(time);
    return { target, start, session, attemptsAtStart, window, scanWindow };
  }

  private moveTo(position: number): void {
    this.position = position;
    if (position === this.end) this.release();
  }

  /** The block that has `position`, which is fetched if it is missing. */
  private blockAt(position: number, until: number, skipsReadAhead: boolean): Block {
    const { blocks, scans, tuning } = this.shared;
    if (!skipsReadAhead) this.window?.advance({ position, until, end: this.end, limit: this.end });
    const block = blocks.index.find(position);
    if (block) return block;
    if (scans && !this.window && !skipsReadAhead) return fetchPages(blocks, scans, position, until);
    return blocks.add(position, Math.min(until, position + tuning.largestRead), this.window);
  }

  private copy(block: Block, read: Read, position: number): number {
    const count = block.copy(targetFrom(read, position), position);
    this.shared.blocks.review(block);
    return count;
  }

  private wait(block: Block, read: Read, position: number): Promise<number> {
    const { blocks, scans, tuning } = this.shared;
    const { session } = read;
    return new NativePromise((resolve) => {
      const waiter = new Waiter(read, position, resolve);
      block.waiters.add(waiter);
      blocks.transport.prioritize(block);
      if (!session) return;
      waiter.watch(session, () => {
        block.wake(waiter);
        if (block.waiters.size === 0) scans?.abandon(block);
      });
      if (tuning.isStreamed && session.acceptsPartial) waiter.acceptPartial(session, block);
    });
  }

  /**
   * A block's failure is this read's only if the attempt began during the read, and only if bytes
   * outside the consumer's range can't have caused it. Otherwise the read asks again.
   */
  private throwOrForget(block: Block, { start, attemptsAtStart }: Read): void {
    const { failure } = block;
    block.drop();
    const isWithinRange = block.filledEnd >= start && block.end <= this.end;
    if (
      !failure ||
      block.attempt <= attemptsAtStart ||
      (failure.mayDependOnRange && !isWithinRange)
    )
      return;
    this.release();
    throw failure.error;
  }
}
