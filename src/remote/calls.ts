import type { Pacer } from '../storage/pacer.js';
import { ignore } from '../support/async.js';
import { type Controller, makeController, NativePromise } from '../support/host.js';
import type { Block } from './block.js';
import { ask, kGivesMemory, type Reader } from './reader.js';

/** Makes the call for each block, with at most `concurrency` in flight. */
export class Calls {
  /** How many calls have been made. */
  count = 0;
  /** The blocks whose call has to wait, oldest first, each with the function that starts it. */
  private readonly queued = new Map<Block, (signal: AbortSignal) => void>();
  /** A call that was aborted keeps its place here until the reader has answered. */
  private readonly inFlight = new Map<Block, Controller>();
  private onIdle: () => void = ignore;

  constructor(
    private readonly reader: Reader,
    private readonly concurrency: number,
    private readonly pacer: Pacer,
  ) {}

  /** Asks the reader in the caller's async context, once the running code is done at the earliest. */
  async make(block: Block): Promise<void> {
    const { pacer, inFlight } = this;
    const signal = await new NativePromise<AbortSignal>((start) => {
      this.queued.set(block, start);
      this.startNext();
    });
    // The reader need not wait for any I/O, and one read may take any number of calls.
    const admission = pacer.admit();
    if (admission) await admission;
    try {
      if (block.dropped) return;
      block.callNumber = ++this.count;
      const answer = await ask(this.reader, block.start, block.length, signal);
      pacer.count(answer.length);
      block.land(answer, !this.reader[kGivesMemory]);
    } catch (failure) {
      block.fail(failure);
    } finally {
      inFlight.delete(block);
      this.startNext();
      if (inFlight.size === 0) this.onIdle();
    }
  }

  isQueued(block: Block): boolean {
    return this.queued.has(block);
  }

  cancel(block: Block): void {
    this.queued.delete(block);
    this.inFlight.get(block)?.abort();
  }

  /** Resolves once no call is in flight. */
  settled(): Promise<void> {
    return new NativePromise((resolve) => {
      this.onIdle = resolve;
      if (this.inFlight.size === 0) resolve();
    });
  }

  private startNext(): void {
    const { queued, inFlight } = this;
    if (queued.size === 0 || inFlight.size >= this.concurrency) return;
    const block = this.mostUrgent();
    const controller = makeController();
    queued.get(block)?.(controller.signal);
    queued.delete(block);
    inFlight.set(block, controller);
  }

  /** A block that a read waits for goes before those that are only fetched ahead. */
  private mostUrgent(): Block {
    const blocks = this.queued.keys();
    const oldest = blocks.next().value as Block;
    let block: Block | undefined = oldest;
    while (block?.waits.size === 0) block = blocks.next().value;
    return block ?? oldest;
  }
}
