import type { Prefetched, ReadSession } from '../storage/session.js';
import { streamDestroyed } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import type { Block, Wait } from './block.js';
import type { Blocks } from './blocks.js';
import type { Calls } from './calls.js';
import { Prefetch } from './prefetch.js';
import type { Scans } from './scans.js';
import { type Sizes, SMALL_READ } from './sizes.js';

/** What all the sequences over one reader share. */
export interface Shared {
  readonly blocks: Blocks;
  readonly calls: Calls;
  readonly sizes: Sizes;
  /** Is absent without `readAhead`. */
  readonly scans: Scans | undefined;
}

/**
 * The reads of one cursor, or one call of `read()`, with the window that is prefetched for them. It
 * holds nothing that leads back to a stream.
 */
export class Sequence implements Prefetched {
  /** Where the next read starts, if the reads are sequential. */
  private position = -1;
  /** The end of the cursor's range. Nothing past it is fetched for this sequence. */
  private end = 0;
  private prefetch: Prefetch | undefined = undefined;

  constructor(private readonly shared: Shared) {}

  /** Is never short, since callers such as yauzl don't continue a read. */
  async read(target: Buffer, start: number, session: ReadSession): Promise<number> {
    const { blocks, calls, sizes, scans } = this.shared;
    const earlierCalls = calls.count;
    const until = start + target.length;
    const end = Math.min(until + session.bytesAfter, blocks.size);
    const isFirst = start !== this.position;
    const isSingleSmallRead = isFirst && until === end && target.length <= SMALL_READ;
    this.position = until;
    this.end = end;
    const inScan = isFirst && until > start && !session.isCancelled && scans?.note(start, end);
    if (!isSingleSmallRead) this.prefetch ??= new Prefetch(blocks, sizes, start);
    let inPages = isSingleSmallRead && scans !== undefined;
    for (let position = start; position < until; ) {
      if (session.isCancelled) throw streamDestroyed();
      if (!isSingleSmallRead) this.prefetch?.advance({ position, until, end });
      const block =
        blocks.find(position) ??
        (inPages
          ? blocks.addPages(position, until, inScan)
          : blocks.add(position, Math.min(until, position + sizes.piece)));
      const rest = position > start ? target.subarray(position - start) : target;
      const waits = !block.isSettled;
      position += waits
        ? await this.wait(block, rest, position, session)
        : block.copy(rest, position);
      if (block.failure) {
        block.drop();
        // A call that was speculative, or that was made before this read began, is made again.
        if (!block.guessed && block.callNumber > earlierCalls) throw block.failure;
      } else if (!waits) blocks.review(block);
      // After a call that fell short or failed, only the missing bytes are asked for.
      if (waits || block.failure) inPages = false;
    }
    return target.length;
  }

  setRemaining(remaining: number): void {
    if (remaining <= 0 || !this.prefetch?.isNear(this.end - remaining)) this.release();
  }

  release(): void {
    this.prefetch?.drop();
  }

  /** Resolves to the count of the bytes that the block's call brought, or to 0 at a cancellation. */
  private wait(
    block: Block,
    target: Buffer,
    position: number,
    session: ReadSession,
  ): Promise<number> {
    return new NativePromise((resolve) => {
      const unlisten = session.onCancel(() => {
        block.leave(wait);
        if (block.waits.size === 0) this.shared.scans?.giveUp(block);
      });
      const done = (count: number): void => {
        unlisten();
        resolve(count);
      };
      const wait: Wait = { target, position, done };
      block.waits.add(wait);
    });
  }
}
