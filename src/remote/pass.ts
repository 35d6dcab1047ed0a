import type { Pass } from '../storage/storage.js';
import { streamDestroyed } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import type { Pace } from '../support/pace.js';
import type { Block, Wait } from './block.js';
import type { Blocks } from './blocks.js';
import { Prefetch } from './prefetch.js';
import type { Scans } from './scans.js';
import { type Sizes, SMALL_READ } from './sizes.js';

/** What all the passes over one reader share. */
export interface Shared {
  readonly blocks: Blocks;
  readonly sizes: Sizes;
  /** Is absent without `readAhead`. */
  readonly scans: Scans | undefined;
  readonly pace: Pace;
}

/** The reads of one cursor, or one call of `read()`. It holds nothing that leads back to a stream. */
export class RemotePass implements Pass {
  end = 0;
  /** Where a read in order would start. */
  private position = -1;
  private prefetch: Prefetch | undefined = undefined;
  private stopped = false;
  private onStop: Set<() => void> | undefined = undefined;

  constructor(
    private readonly shared: Shared,
    private readonly base: number,
  ) {}

  /** Is never short, since callers such as yauzl don't continue a read. */
  async read(target: Buffer, offset: number): Promise<number> {
    const { blocks, sizes, scans, pace } = this.shared;
    const start = this.base + offset;
    const until = start + target.length;
    const end = this.base + this.end;
    const isFirst = start !== this.position;
    const isAlone = isFirst && until === end && target.length <= SMALL_READ;
    this.position = until;
    if (pace.due && !this.stopped) await this.unlessStopped(pace.stepAside());
    const inScan = isFirst && until > start && !this.stopped && scans?.note(start, end);
    if (!isAlone) this.prefetch ??= new Prefetch(blocks, sizes, start);
    let inPages = isAlone && scans !== undefined;
    for (let position = start; position < until; ) {
      if (this.stopped) throw streamDestroyed();
      if (!isAlone) this.prefetch?.advance({ position, until, end });
      const block =
        blocks.find(position) ??
        (inPages
          ? blocks.addPages(position, until, inScan)
          : blocks.add(position, Math.min(until, position + sizes.piece)));
      const rest = position > start ? target.subarray(position - start) : target;
      const waits = !block.isSettled;
      position += waits ? await this.wait(block, rest, position) : block.copy(rest, position);
      if (block.failure) this.meetFailure(block, waits);
      else if (!waits) blocks.review(block);
      // After a call that fell short or failed, only the missing bytes are asked for.
      if (waits || block.failure) inPages = false;
    }
    pace.count(target.length);
    return target.length;
  }

  unlessStopped<T>(work: Promise<T>): Promise<T> {
    return new NativePromise((resolve, reject) => {
      const forget = this.whenStopped(() => reject(streamDestroyed()));
      void work.then(resolve, reject).then(forget);
    });
  }

  release(): void {
    this.prefetch?.drop();
  }

  stop(): void {
    this.stopped = true;
    this.onStop?.forEach((callback) => void callback());
    this.release();
  }

  private wait(block: Block, target: Buffer, position: number): Promise<number> {
    return new NativePromise((resolve) => {
      const forget = this.whenStopped(() => {
        block.leave(wait);
        if (block.waits.size === 0) this.shared.scans?.giveUp(block);
      });
      const done = (count: number): void => {
        forget();
        resolve(count);
      };
      const wait: Wait = { target, position, done };
      block.waits.add(wait);
    });
  }

  /** Throws if the call was made for this pass. If it was a guess or another's, the bytes are asked for again. */
  private meetFailure(block: Block, waited: boolean): void {
    const isOwn = !block.guessed && (waited || this.prefetch?.has(block));
    block.drop();
    if (isOwn) throw block.failure;
  }

  /** Returns the function that takes the callback back. */
  private whenStopped(callback: () => void): () => void {
    this.onStop ??= new Set();
    this.onStop.add(callback);
    return () => void this.onStop?.delete(callback);
  }
}
