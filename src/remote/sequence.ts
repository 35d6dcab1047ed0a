import type { Prefetched, ReadSession } from '../storage/session.js';
import { allocate, type OwnBuffer } from '../support/buffers.js';
import { streamDestroyed } from '../support/errors.js';
import { NativePromise, startTimer } from '../support/host.js';
import type { Block, Waiter } from './block.js';
import type { Blocks } from './blocks.js';
import type { SlicerMemory } from './memory.js';
import { fetchPages } from './pages.js';
import { Prefetch } from './prefetch.js';
import type { Scans } from './scans.js';
import {
  LARGEST_CHUNK,
  MOST_STREAMS_IN_A_SCAN,
  PARTIAL_CHUNK_DELAY,
  SMALL_READ,
  type Tuning,
} from './tuning.js';

/** What all the sequences of one slicer share. */
export interface Shared {
  readonly blocks: Blocks;
  readonly memory: SlicerMemory;
  readonly tuning: Tuning;
  /** Is absent without `readAhead`. */
  readonly scans: Scans | undefined;
}

/** The target of a read that only waits for a chunk to arrive. */
const FIRST_BYTE = allocate(1);

/** A read in progress. */
interface Read {
  readonly target: Buffer;
  readonly start: number;
  readonly session: ReadSession;
  /** The transport's `attempts` when the read began. */
  readonly since: number;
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
  private window: Prefetch | undefined = undefined;
  /** The window of the scan that the range is a step of, if there is one. */
  private scanWindow: Prefetch | undefined = undefined;

  constructor(private readonly shared: Shared) {}

  /** Fills all of `target` unless the session accepts a part, since callers such as yauzl don't continue a read. */
  async read(target: Buffer, start: number, session: ReadSession): Promise<number> {
    const { blocks, scans, tuning } = this.shared;
    const read = { target, start, session, since: blocks.transport.attempts };
    const until = start + target.length;
    const end = Math.min(until + session.bytesAfter, blocks.size);
    const isSingleSmallRead = this.begin(read, until, end);
    const { window } = this;
    let mayPad = isSingleSmallRead;
    let mayPrefetch = !isSingleSmallRead;
    let position = start;
    while (position < until && !session.wasPartial) {
      if (session.isCancelled) throw streamDestroyed();
      if (mayPrefetch) window?.advance({ position, until, end, limit: end });
      const block =
        blocks.find(position) ??
        (mayPad && scans
          ? fetchPages(blocks, scans, position, until)
          : blocks.fetch(position, Math.min(until, position + tuning.largestRead), window));
      const mustWait = block.isPending && block.filledEnd < until;
      const count = mustWait
        ? await this.wait(block, read, position)
        : block.copy(position > start ? target.subarray(position - start) : target, position);
      position += count;
      const hasFailed = count === 0 && block.failure !== undefined;
      if (hasFailed) this.throwOrForget(block, read);
      else if (!mustWait) blocks.review(block);
      // After a call that fell short or failed, only the missing bytes are asked for.
      if (mustWait || hasFailed) mayPad = false;
      mayPrefetch = !isSingleSmallRead && !hasFailed;
    }
    this.position = position;
    if (position === end) this.release();
    return position - start;
  }

  /** Does `Storage.takeChunk()`, for a block that the window has. */
  async takeChunk(
    start: number,
    size: number,
    session: ReadSession,
  ): Promise<OwnBuffer | undefined> {
    const { blocks } = this.shared;
    const { window } = this;
    const block = blocks.find(start);
    if (!block || !window?.has(block) || start !== this.position || session.isCancelled)
      return undefined;
    const read = { target: FIRST_BYTE, start, session, since: blocks.transport.attempts };
    const until = start + size;
    const end = Math.min(until + session.bytesAfter, blocks.size);
    this.begin(read, until, end);
    window.advance({ position: start, until, end, limit: end });
    if (block.isPending && block.filledEnd <= start) {
      const count = await this.wait(block, read, start);
      if (count === 0 && block.failure) this.throwOrForget(block, read);
    }
    const chunk = session.isCancelled
      ? undefined
      : block.take(start, Math.min(LARGEST_CHUNK, end - start));
    this.position += chunk?.length ?? 0;
    if (this.position === end) this.release();
    return chunk;
  }

  setRemaining(remaining: number): void {
    if (remaining <= 0 || !this.window?.isNear(this.end - remaining)) this.release();
  }

  release(): void {
    this.window?.release();
  }

  /** Tells the windows of a read, and returns whether that read is small and is all that its range has. */
  private begin({ start, session }: Read, until: number, end: number): boolean {
    const { blocks, memory, scans, tuning } = this.shared;
    const time = memory.noteRead();
    const isFirst = start !== this.position;
    const isSingleSmallRead = isFirst && until === end && until - start <= SMALL_READ;
    session.wasPartial = false;
    this.end = end;
    // Many streams that are open at once fetch their own ranges, even if those follow one another.
    const mayBeStep = isSingleSmallRead || memory.windows.size <= MOST_STREAMS_IN_A_SCAN;
    if (!isFirst) this.scanWindow?.noteRead(time);
    else if (mayBeStep && until > start && !session.isCancelled)
      this.scanWindow = scans?.note(start, end, time);
    if (!isSingleSmallRead) this.window ??= new Prefetch(blocks, memory, tuning.range, start);
    this.window?.noteRead(time);
    return isSingleSmallRead;
  }

  /**
   * A block's failure is this read's only if the attempt began during the read, and only if bytes
   * outside the reader's range can't have caused it. Otherwise the read asks again.
   */
  private throwOrForget(block: Block, { start, since }: Read): void {
    const { failure } = block;
    block.drop();
    const isWithinRange = block.filledEnd >= start && block.end <= this.end;
    if (!failure || block.attempt <= since || (failure.mayDependOnRange && !isWithinRange)) return;
    this.release();
    throw failure.error;
  }

  /** Resolves to the count of the bytes that the block gave, which is 0 after a failure or a cancellation. */
  private wait(block: Block, read: Read, position: number): Promise<number> {
    const { blocks, scans, tuning } = this.shared;
    const { target, start, session, since } = read;
    const windows = [this.window, this.scanWindow];
    return new NativePromise((resolve) => {
      const unlisten = session.onCancel(() => {
        block.wake(waiter);
        if (block.waiters.size === 0) scans?.abandon(block);
      });
      const takePart = (): void => {
        session.wasPartial = position > start || block.filledEnd > position;
        if (session.wasPartial) block.wake(waiter);
        else timer?.restart();
      };
      const mayTakePart = tuning.isStreamed && session.acceptsPartial;
      const timer = mayTakePart ? startTimer(PARTIAL_CHUNK_DELAY, takePart, false) : undefined;
      const done = (count: number): void => {
        unlisten();
        timer?.stop();
        for (const window of windows) if (window) window.waitingReads--;
        resolve(count);
      };
      const waiter: Waiter = { position, target: target.subarray(position - start), since, done };
      for (const window of windows) if (window) window.waitingReads++;
      block.waiters.add(waiter);
      blocks.transport.prioritize(block);
    });
  }
}
