import { Backlog } from '../remote/backlog.js';
import type { Block } from '../remote/block.js';
import type { Blocks } from '../remote/blocks.js';
import type { Prefetch } from '../remote/prefetch.js';
import type { Transport } from '../remote/transport.js';
import { MOST_SCANS } from '../remote/tuning.js';
import { bindContext, NativePromise, startTimer, type Timer } from '../support/host.js';
import { type Context, Download, type Supervisor } from './download.js';
import type { HttpError } from './errors.js';
import { isBusy, isTransient } from './failures.js';
import { Throttle } from './throttle.js';
import {
  LONG_DOWNLOAD,
  LONG_TURN_TICKS,
  PREFETCH_TURN_TICKS,
  STALL_TICKS,
  TICK,
} from './tuning.js';

/** A window that has asked for blocks. */
interface Activity {
  /** The window's count of reads at the last tick, and for how many ticks that count has stood still. */
  reads: number;
  idleTicks: number;
  /** The download that reaches past the window's blocks, and takes its new ones. */
  download: Download | undefined;
}

/**
 * The transport for a URL. It turns queued blocks into downloads, in one of two ways.
 *
 * Normally a request covers one call of a window, and a window has several in flight. But the server
 * may push back, memory may be short, or `concurrency` may be 1. Then a request is made only once a read
 * waits for it, and covers all the rest of that read's range, much as a plain GET would.
 */
export class Downloads implements Transport, Supervisor {
  attempts = 0;
  private readonly throttle: Throttle;
  private readonly backlog = new Backlog();
  private readonly running = new Set<Download>();
  private readonly downloadOf = new WeakMap<Block, Download>();
  /** For each block, a function that runs code in the async context of the read that added the block. */
  private readonly contextOf = new WeakMap<Block, (code: () => void) => void>();
  private readonly windows = new Map<Prefetch, Activity>();
  /** The block that was first in line for a slot at the last tick, and for how many ticks it has been. */
  private starving: { block: Block | undefined; ticks: number } = { block: undefined, ticks: 0 };
  /** Set if a response has turned out to be wrong after some of its bytes were handed over. */
  private corruption: Error | undefined = undefined;
  private isScheduled = false;
  private ticker: Timer | undefined = undefined;
  private pauseTimer: Timer | undefined = undefined;

  constructor(
    private readonly blocks: Blocks,
    private readonly context: Context,
  ) {
    const { concurrency, retries } = context.client.settings;
    this.throttle = new Throttle(concurrency, retries);
  }

  fetch(block: Block): void {
    const download = block.window && this.activityOf(block.window).download;
    this.contextOf.set(block, bindContext(runCode));
    if (download?.canAppend(block)) {
      this.assign(block, download);
      download.append(block);
    } else {
      this.backlog.add(block);
      this.schedule();
    }
  }

  prioritize(block: Block): void {
    this.backlog.prioritize(block);
    if (block.isQueued) this.schedule();
  }

  /** A response can't leave out a block, so its other blocks go back into the backlog, unless this was the last. */
  cancel(block: Block): void {
    block.isQueued = false;
    const download = this.downloadOf.get(block);
    if (download?.blocks.includes(block)) {
      if (download.blocks.length > 1 && download.blocks[download.blocks.length - 1] === block)
        download.blocks.pop();
      else this.stop(download);
    }
    this.schedule();
  }

  release(window: Prefetch): void {
    const download = this.windows.get(window)?.download;
    this.windows.delete(window);
    if (download) this.detach(download);
  }

  async close(): Promise<void> {
    this.windows.clear();
    this.running.forEach((download) => void this.stop(download));
    this.ticker?.stop();
    this.pauseTimer?.stop();
  }

  onProgress(): void {
    this.throttle.noteProgress();
    this.schedule();
  }

  onParked(): void {
    if (this.backlog.firstAwaited()) this.schedule();
  }

  /** Waits for the running code, which may add more blocks to a request or cancel some. */
  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    void NativePromise.resolve().then(() => {
      this.isScheduled = false;
      this.startDownloads();
    });
  }

  private startDownloads(): void {
    const { backlog, throttle, running } = this;
    this.pauseTimer?.stop();
    for (let block = backlog.first(); block; block = backlog.first()) {
      const isAwaited = block.waiters.size > 0;
      if (this.corruption) {
        this.fail(block, this.corruption);
        continue;
      }
      if (!isAwaited && (throttle.isFailing || this.isSparing(block.window))) return;
      if (throttle.pauseLeft > 0) return void (isAwaited && this.pause());
      if (running.size < throttle.limit) this.start(block);
      else if (!isAwaited || !this.preempt((download) => download.isParked)) return;
    }
  }

  /** Only a read that waits has a timer, so a pause keeps no process alive for a prefetch. */
  private pause(): void {
    this.pauseTimer = startTimer(this.throttle.pauseLeft, () => {
      this.throttle.endPause();
      this.startDownloads();
    });
  }

  /** Whether to make as few requests as possible. */
  private isSparing(window: Prefetch | undefined): boolean {
    const { throttle } = this;
    return throttle.isPushedBack || throttle.limit === 1 || Boolean(window?.isShortOfMemory);
  }

  private start(first: Block): void {
    const { window } = first;
    const isSparing = this.isSparing(window);
    const blocks = this.runFrom(first, isSparing ? Infinity : first.callEnd);
    const { end } = blocks[blocks.length - 1] as Block;
    const activity = window && this.windows.get(window);
    const isOpenEnded = window && activity && isSparing && this.mayKeepSlot(window);
    const rangeEnd = isOpenEnded ? Math.min(window.end, this.blocks.gapEnd(end - 1)) : end;
    const download = new Download(blocks, Math.max(end, rangeEnd), ++this.attempts);
    if (activity && rangeEnd > end) {
      if (activity.download) this.detach(activity.download);
      activity.download = download;
      download.window = window;
    }
    for (const block of blocks) this.assign(block, download);
    if (this.running.size === 1) (this.running.values().next().value as Download).wasAlone = false;
    download.wasAlone = this.running.size === 0;
    this.running.add(download);
    this.contextOf.get(first)?.(() => void this.run(download));
  }

  /** `first`, and the queued blocks of its window that follow it without a gap, up to `limit`. */
  private runFrom(first: Block, limit: number): Block[] {
    const run = [first];
    for (let last = first; first.window && last.end < limit; ) {
      const next = this.blocks.find(last.end);
      if (!next?.isQueued || next.filled > 0 || next.window !== first.window) break;
      run.push(next);
      last = next;
    }
    return run;
  }

  /**
   * Whether a download may reach past the window's blocks. With more ranges than slots it would be
   * preempted as soon as it parks, and the bytes in transit would be fetched twice.
   */
  private mayKeepSlot(window: Prefetch): boolean {
    const { windows, throttle } = this;
    if (window.isSpeculative || windows.size > throttle.limit + MOST_SCANS) return false;
    const ranges = Array.from(windows.keys()).filter(({ isSpeculative }) => !isSpeculative);
    return ranges.length <= throttle.limit;
  }

  private assign(block: Block, download: Download): void {
    block.isQueued = false;
    block.attempt = download.attempt;
    this.downloadOf.set(block, download);
  }

  private async run(download: Download): Promise<void> {
    try {
      await download.run(this.context, this);
      this.stop(download);
    } catch (error) {
      if (this.running.has(download)) this.onFailure(download, error as HttpError);
    }
  }

  private onFailure(download: Download, error: HttpError): void {
    const { attempt, broughtBytes, wasAlone } = download;
    const blocks = download.blocks.slice();
    let since = Infinity;
    for (const { waiters } of blocks) {
      waiters.forEach((waiter) => {
        since = Math.min(since, waiter.read.since);
      });
    }
    this.stop(download);
    if (broughtBytes && error.code === 'EBADRESPONSE') return void this.failEverything(error);
    const request = {
      error,
      attempt,
      broughtBytes,
      wasAlone,
      othersInFlight: this.running.size,
      since,
    };
    if (!this.throttle.noteFailure(request)) for (const block of blocks) this.fail(block, error);
  }

  private fail(block: Block, error: HttpError): void {
    block.isQueued = false;
    if (this.corruption) block.attempt = Infinity;
    block.fail({ error, mayDependOnRange: isTransient(error) && !isBusy(error) });
  }

  /** Nobody knows which reads got bytes of the bad response, so none that is under way may succeed. */
  private failEverything(error: Error): void {
    this.corruption = error;
    this.running.forEach((download) => void this.stop(download));
    for (const block of this.blocks.index.toArray()) if (!block.isPending) block.drop();
  }

  /** Frees a download's slot, and puts its unfilled blocks back at the head of the backlog. */
  private stop(download: Download): void {
    if (!this.running.delete(download)) return;
    const activity = download.window && this.windows.get(download.window);
    if (activity) activity.download = undefined;
    for (const block of download.stop().reverse())
      if (block.isPending) this.backlog.addFirst(block);
    this.schedule();
  }

  /** Lets a download end after the blocks that it has. */
  private detach(download: Download): void {
    download.window = undefined;
    if (download.isParked) this.stop(download);
  }

  /** Stops the oldest download that passes `mayGiveWay`, and returns whether there was one. */
  private preempt(mayGiveWay: (download: Download) => boolean): boolean {
    const victim = Array.from(this.running).find(mayGiveWay);
    if (victim) this.stop(victim);
    return victim !== undefined;
  }

  private activityOf(window: Prefetch): Activity {
    const activity = this.windows.get(window) ?? { reads: -1, idleTicks: 0, download: undefined };
    this.windows.set(window, activity);
    this.ticker ??= startTimer(TICK, () => this.tick(), false);
    return activity;
  }

  /** Runs for as long as any window is active. */
  private tick(): void {
    this.windows.forEach((activity, window) => {
      const isInUse = window.waitingReads > 0 || window.reads !== activity.reads;
      activity.reads = window.reads;
      activity.idleTicks = isInUse ? 0 : activity.idleTicks + 1;
      if (activity.idleTicks >= STALL_TICKS) window.suspend();
    });
    this.relieveStarvation();
    this.ticker = this.windows.size > 0 ? startTimer(TICK, () => this.tick(), false) : undefined;
  }

  /** Takes a slot for a read that has waited too long for one. */
  private relieveStarvation(): void {
    const block = this.throttle.pauseLeft > 0 ? undefined : this.backlog.firstAwaited();
    const ticks = block && block === this.starving.block ? this.starving.ticks + 1 : 1;
    this.starving = { block, ticks };
    if (!block || ticks < PREFETCH_TURN_TICKS) return;
    const isLong = ({ broughtBytes, end, position }: Download): boolean =>
      broughtBytes && end - position > LONG_DOWNLOAD;
    const hasPreempted =
      this.preempt((download) => !download.isAwaited) ||
      (ticks >= LONG_TURN_TICKS && this.preempt(isLong));
    if (hasPreempted && this.running.size < this.throttle.limit) this.start(block);
  }
}

const runCode = (code: () => void): void => code();
