import type { Pacer } from '../storage/pacer.js';
import { ignore } from '../support/async.js';
import { type Controller, makeController, NativePromise } from '../support/host.js';
import type { Block } from './block.js';
import { BlockQueue } from './block-queue.js';
import { ask, call, type Reader, sizeOf } from './reader.js';
import type { RemoteSource, Transport } from './transport.js';
import { readerTuning } from './tuning.js';

export const readerSource = (reader: Reader): RemoteSource => ({
  size: sizeOf(reader),
  tuning: readerTuning,
  connect: (_index, concurrency, pacer) => new Calls(reader, concurrency, pacer),
});

/**
 * The transport for the caller's reader: one call for each block, and at most `concurrency` in
 * flight.
 */
class Calls implements Transport {
  attempts = 0;
  private readonly queue = new BlockQueue();
  /** For each block in the queue, the function that starts its call. */
  private readonly starters = new Map<Block, (signal: AbortSignal) => void>();
  /** A call that was aborted keeps its slot until the reader has answered. */
  private readonly inFlight = new Map<Block, Controller>();
  private onIdle: () => void = ignore;

  constructor(
    private readonly reader: Reader,
    private readonly concurrency: number,
    private readonly pacer: Pacer,
  ) {}

  /**
   * Starting the call from a promise handler keeps it in the async context of the read that needs
   * it.
   */
  request(block: Block): void {
    const slot = new NativePromise<AbortSignal>((start) => this.starters.set(block, start));
    void slot.then((signal) => this.makeCall(block, signal));
    this.queue.add(block);
    this.startNext();
  }

  prioritize(block: Block): void {
    this.queue.prioritize(block);
  }

  cancel(block: Block): void {
    block.isQueued = false;
    this.starters.delete(block);
    this.inFlight.get(block)?.abort();
  }

  release(): void {}

  async close(): Promise<void> {
    await new NativePromise<void>((resolve) => {
      this.onIdle = resolve;
      if (this.inFlight.size === 0) resolve();
    });
    await call(() => this.reader.close?.());
  }

  private async makeCall(block: Block, signal: AbortSignal): Promise<void> {
    const { pacer, inFlight } = this;
    // The reader need not wait for any I/O, and one read may take any number of calls.
    const admission = pacer.admit();
    if (admission) await admission;
    try {
      if (block.isDropped) return;
      block.attempt = ++this.attempts;
      const answer = await ask(this.reader, block.start, block.length, signal);
      pacer.count(answer.length);
      block.complete(answer);
    } catch (error) {
      block.fail({ error, mayDependOnRange: true });
    } finally {
      inFlight.delete(block);
      this.startNext();
      if (inFlight.size === 0) this.onIdle();
    }
  }

  private startNext(): void {
    const { starters, inFlight } = this;
    const block = this.queue.first();
    if (!block || inFlight.size >= this.concurrency) return;
    const controller = makeController();
    block.isQueued = false;
    starters.get(block)?.(controller.signal);
    starters.delete(block);
    inFlight.set(block, controller);
  }
}
