import type { Block } from '../remote/block.js';
import { LARGEST_GAP } from '../remote/tuning.js';
import type { Window } from '../remote/window.js';
import type { Pacer } from '../storage/pacer.js';
import { EMPTY } from '../support/buffers.js';
import { makeController, NativePromise } from '../support/host.js';
import { Body } from './body.js';
import type { Client } from './client.js';
import type { Requester } from './exchange.js';
import { SHORTEST_PREFIX } from './tuning.js';
import { checkRange, type VersionCheck } from './version.js';

/** What all the downloads of one slicer share. */
export interface Context {
  readonly client: Client;
  readonly check: VersionCheck;
  readonly pacer: Pacer;
}

/** Whoever runs a download. */
export interface Supervisor {
  onProgress(): void;
  onParked(): void;
}

/**
 * One request, whose response is streamed into blocks. The request may reach far past the blocks that
 * exist. The download then parks whenever it has filled them all, which leaves the rest of the
 * response on the server, until its window adds more.
 */
export class Download implements Requester {
  /** The position of the response's next byte. */
  position: number;
  broughtBytes = false;
  /** Whether no other request of the slicer has been in flight beside this one. */
  wasAlone = true;
  /** The window that may add blocks. Without one, the download ends after the blocks that it has. */
  window: Window | undefined = undefined;
  private unpark: (() => void) | undefined = undefined;
  private readonly controller = makeController();

  /** @param blocks The blocks that have yet to be filled, in order. There is at least one. */
  constructor(
    readonly blocks: Block[],
    public end: number,
    readonly attempt: number,
  ) {
    this.position = (blocks[0] as Block).filledEnd;
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  get isAwaited(): boolean {
    return this.attemptsBeforeOldestRead < Infinity;
  }

  /**
   * How many requests had started when the oldest waiting read began. It is `Infinity` if no read
   * waits.
   */
  get attemptsBeforeOldestRead(): number {
    let least = Infinity;
    for (const { waiters } of this.blocks) {
      waiters.forEach(({ read }) => {
        least = Math.min(least, read.attemptsAtStart);
      });
    }
    return least;
  }

  get isParked(): boolean {
    return this.blocks.length === 0;
  }

  /**
   * Whether the block comes next in the response, or so soon that the bytes before it can be
   * skipped.
   */
  canAppend(block: Block): boolean {
    const next = this.blocks[this.blocks.length - 1]?.end ?? this.position;
    return block.start >= next && block.start <= next + LARGEST_GAP && block.start < this.end;
  }

  append(block: Block): void {
    this.blocks.push(block);
    this.unpark?.();
  }

  /** Resolves once the response has ended, or has no more blocks to fill. */
  async run({ client, check, pacer }: Context, supervisor: Supervisor): Promise<void> {
    const { position: start, blocks } = this;
    const end = Math.max(this.end, Math.min(SHORTEST_PREFIX, check.version.size));
    // The caller's `fetch` need not wait for any I/O.
    await pacer.admit();
    const body = await client.get(`${start}-${end - 1}`, this, (response) => {
      const span = checkRange(response, start, end, check);
      this.end = Math.min(this.end, span.end);
      return new Body(
        response,
        span.end - start,
        (blocks[blocks.length - 1]?.end ?? start) - start,
      );
    });
    for (let chunk: Uint8Array = EMPTY; this.position < this.end; ) {
      if (blocks.length === 0 && this.window) await this.park(supervisor);
      const block = blocks[0];
      if (!block) return;
      if (chunk.length === 0) {
        chunk = await body.next();
        continue;
      }
      if (!this.broughtBytes) supervisor.onProgress();
      this.broughtBytes = true;
      chunk = chunk.subarray(this.fill(block, chunk));
      if (block.isComplete && blocks.length > 0) await pacer.admit();
    }
  }

  /** Closes the connection, and returns the blocks that were not filled. */
  stop(): Block[] {
    this.window = undefined;
    this.controller.abort();
    this.unpark?.();
    return this.blocks.splice(0);
  }

  /**
   * Gives the block its part of `chunk`, or skips bytes that lie before the block. Returns the
   * count.
   */
  private fill(block: Block, chunk: Uint8Array): number {
    const isSkipping = this.position < block.filledEnd;
    const count = Math.min(
      chunk.length,
      (isSkipping ? block.filledEnd : block.end) - this.position,
    );
    this.position += count;
    if (isSkipping) return count;
    if (this.position === block.end) this.blocks.shift();
    block.append(count < chunk.length ? chunk.subarray(0, count) : chunk);
    return count;
  }

  private park(supervisor: Supervisor): Promise<void> {
    return new NativePromise((resolve) => {
      this.unpark = resolve;
      supervisor.onParked();
    });
  }
}
