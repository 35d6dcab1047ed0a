// The transport for a URL. It turns the queued blocks into downloads, in one of two ways.
//
// Normally a request covers one call of a window, and a window has several in flight. But the server
// may push back, memory may be short, or `concurrency` may be 1. Then it fetches on demand: a request
// is made only when a read waits for it, and it is open-ended. That is, it covers all the rest of the
// read's range, much as a plain GET would.
import type { Block } from '../remote/block.js';
import type { BlockIndex } from '../remote/block-index.js';
import { BlockQueue } from '../remote/block-queue.js';
import type { Transport } from '../remote/transport.js';
import type { Window } from '../remote/window.js';
import { bindContext, NativePromise, startTimer, type Timer } from '../support/host.js';
import { ActiveWindows } from './active-windows.js';
import { type Context, Download, type Supervisor } from './download.js';
import type { HttpError } from './errors.js';
import { isBusy, isTransient } from './failures.js';
import { Throttle } from './throttle.js';
import { LONG_DOWNLOAD, PREEMPT_LONG_DOWNLOAD_TICKS, PREEMPT_PREFETCH_TICKS } from './tuning.js';

const runCode = (code: () => void): void => code();

const isLong = ({ broughtBytes, end, position }: Download): boolean =>
  broughtBytes && end - position > LONG_DOWNLOAD;

export class Downloads implements Transport, Supervisor {
  attempts = 0;
  private readonly throttle: Throttle;
  private readonly queue = new BlockQueue();
  private readonly windows = new ActiveWindows(() => this.relieveStarvation());
  /** Each of these takes one of the slicer's slots. */
  private readonly running = new Set<Download>();
  private readonly downloadOf = new WeakMap<Block, Download>();
  /** For each block, a function that runs code in the async context of the read that added the block. */
  private readonly contextOf = new WeakMap<Block, typeof runCode>();
  /**
   * The block that was first in line for a slot at the last tick, and for how many ticks it has
   * been.
   */
  private starving: { block: Block | undefined; ticks: number } = { block: undefined, ticks: 0 };
  /** Set if a response has turned out to be wrong after some of its bytes were handed over. */
  private corruption: Error | undefined = undefined;
  private isScheduled = false;
  private pauseTimer: Timer | undefined = undefined;

  constructor(
    private readonly index: BlockIndex,
    private readonly context: Context,
  ) {
    const { concurrency, retries } = context.client.settings;
    this.throttle = new Throttle(concurrency, retries);
  }

  request(block: Block): void {
    const { window } = block;
    if (window) this.windows.add(window);
    this.contextOf.set(block, bindContext(runCode));
    const download = window && this.windows.downloadOf(window);
    if (download?.canAppend(block)) {
      this.assign(block, download);
      download.append(block);
    } else {
      this.queue.add(block);
      this.schedule();
    }
  }

  prioritize(block: Block): void {
    this.queue.prioritize(block);
    if (block.isQueued) this.schedule();
  }

  /** A response can't leave out a block, so the download's other blocks go back into the queue. */
  cancel(block: Block): void {
    const download = this.downloadOf.get(block);
    block.isQueued = false;
    if (download?.blocks.includes(block)) this.stop(download);
    this.schedule();
  }

  release(window: Window): void {
    this.setOpenEnded(window, undefined);
    this.windows.delete(window);
  }

  async close(): Promise<void> {
    this.running.forEach((download) => void this.stop(download));
    this.pauseTimer?.stop();
  }

  onProgress(): void {
    this.throttle.noteProgress();
    this.schedule();
  }

  onParked(): void {
    if (this.queue.firstAwaited()) this.schedule();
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
    const { queue, throttle, running, corruption } = this;
    this.pauseTimer?.stop();
    for (let block = queue.first(); block; block = queue.first()) {
      const isAwaited = block.waiters.size > 0;
      if (corruption) this.refuse(block, corruption);
      else if (!isAwaited && (throttle.isFailing || this.isOnDemand(block.window))) return;
      else if (throttle.pauseLeft > 0) return void (isAwaited && this.pause());
      else if (running.size < throttle.limit) this.start(block);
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

  private isOnDemand(window: Window | undefined): boolean {
    const { throttle } = this;
    return throttle.isPushedBack || throttle.limit === 1 || Boolean(window?.isShortOfMemory);
  }

  private start(first: Block): void {
    const { running } = this;
    const { window } = first;
    const isOnDemand = this.isOnDemand(window);
    const blocks = this.adjacentBlocks(first, isOnDemand ? Infinity : first.callEnd);
    const { end } = blocks[blocks.length - 1] as Block;
    const requestEnd = window && isOnDemand ? this.openEnd(window, end) : end;
    const download = new Download(blocks, requestEnd, ++this.attempts);
    if (window && requestEnd > end) this.setOpenEnded(window, download);
    for (const block of blocks) this.assign(block, download);
    if (running.size === 1) (running.values().next().value as Download).wasAlone = false;
    download.wasAlone = running.size === 0;
    running.add(download);
    const runInContext = this.contextOf.get(first) as typeof runCode;
    runInContext(() => void this.run(download));
  }

  /** `first`, and the queued blocks of its window that follow it without a gap, up to `limit`. */
  private adjacentBlocks(first: Block, limit: number): Block[] {
    const blocks = [first];
    for (let last = first; first.window && last.end < limit; ) {
      const next = this.index.find(last.end);
      if (!next?.isQueued || next.filled > 0 || next.window !== first.window) break;
      blocks.push(next);
      last = next;
    }
    return blocks;
  }

  /**
   * Where an on-demand request ends, given the `end` of its blocks. Usually that is the end of the
   * range. With more active ranges than slots, the request covers only its blocks, because a longer
   * one would be preempted and waste the bytes in transit.
   */
  private openEnd(window: Window, end: number): number {
    const { windows, throttle, index } = this;
    if (window.isSpeculative || !windows.has(window) || windows.rangeCount > throttle.limit)
      return end;
    return Math.max(end, Math.min(window.end, index.gapEnd(end - 1)));
  }

  /**
   * Names the download that takes a window's new blocks. An earlier one ends after the blocks that
   * it has.
   */
  private setOpenEnded(window: Window, download: Download | undefined): void {
    const earlier = this.windows.downloadOf(window);
    if (earlier) earlier.window = undefined;
    if (earlier?.isParked) this.stop(earlier);
    if (download) download.window = window;
    this.windows.setDownload(window, download);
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

  /** Frees a download's slot, and puts its unfilled blocks back at the head of the queue. */
  private stop(download: Download): void {
    if (!this.running.delete(download)) return;
    if (download.window) this.windows.setDownload(download.window, undefined);
    for (const block of download.stop().reverse()) if (block.isPending) this.queue.addFirst(block);
    this.schedule();
  }

  private onFailure(download: Download, error: HttpError): void {
    const { attempt, broughtBytes, wasAlone, attemptsBeforeOldestRead, position: start } = download;
    const blocks = download.blocks.slice();
    this.stop(download);
    if (broughtBytes && error.code === 'EBADRESPONSE') return void this.failEverything(error);
    const othersInFlight = this.running.size;
    const request = {
      error,
      attempt,
      start,
      broughtBytes,
      wasAlone,
      othersInFlight,
      attemptsBeforeOldestRead,
    };
    if (!this.throttle.noteFailure(request)) for (const block of blocks) this.fail(block, error);
  }

  private fail(block: Block, error: HttpError): void {
    block.isQueued = false;
    block.fail({ error, mayDependOnRange: isTransient(error) && !isBusy(error) });
  }

  /**
   * Fails a block without a request. That counts as an attempt, or the waiting reads would ask
   * again.
   */
  private refuse(block: Block, error: HttpError): void {
    block.attempt = ++this.attempts;
    this.fail(block, error);
  }

  /** Nobody knows which reads got bytes of the bad response, so none that is under way may succeed. */
  private failEverything(error: Error): void {
    this.corruption = error;
    this.running.forEach((download) => void this.stop(download));
    for (const block of this.index.toArray()) {
      if (block.isPending) block.discardArrived();
      else block.drop();
    }
  }

  /** Stops the oldest download that passes `mayGiveWay`, and returns whether there was one. */
  private preempt(mayGiveWay: (download: Download) => boolean): boolean {
    const victim = Array.from(this.running).find(mayGiveWay);
    if (victim) this.stop(victim);
    return victim !== undefined;
  }

  /** Takes a slot for a read that has waited too long for one. */
  private relieveStarvation(): void {
    const { throttle, starving } = this;
    const block = throttle.pauseLeft > 0 ? undefined : this.queue.firstAwaited();
    const ticks = block && block === starving.block ? starving.ticks + 1 : 1;
    this.starving = { block, ticks };
    if (!block || ticks < PREEMPT_PREFETCH_TICKS) return;
    if (!this.preempt((download) => !download.isAwaited) && ticks >= PREEMPT_LONG_DOWNLOAD_TICKS)
      this.preempt(isLong);
    if (this.running.size < throttle.limit) this.start(block);
  }
}
