import type { Window } from '../remote/window.js';
import { startTimer, type Timer } from '../support/host.js';
import type { Download } from './download.js';
import { IDLE_TICKS, TICK } from './tuning.js';

interface Activity {
  /** The window's count of reads at the last tick, and for how many ticks that count has stood still. */
  reads: number;
  idleTicks: number;
  /** The open-ended download that takes the window's new blocks. */
  download: Download | undefined;
}

/**
 * The windows that a slicer is downloading for. A window that nobody reads has its pending blocks
 * cancelled after a few seconds, so that its connections neither block a limited server nor keep
 * the process alive.
 */
export class ActiveWindows {
  /** How many of the windows belong to a range, and not to a scan. */
  rangeCount = 0;
  private readonly all = new Map<Window, Activity>();
  private timer: Timer | undefined = undefined;

  /** @param onTick Called regularly for as long as any window is active. */
  constructor(private readonly onTick: () => void) {}

  has(window: Window): boolean {
    return this.all.has(window);
  }

  add(window: Window): void {
    if (this.all.has(window)) return;
    this.all.set(window, { reads: -1, idleTicks: 0, download: undefined });
    if (!window.isSpeculative) this.rangeCount++;
    this.timer ??= startTimer(TICK, () => this.tick(), false);
  }

  delete(window: Window): void {
    if (!this.all.delete(window)) return;
    if (!window.isSpeculative) this.rangeCount--;
    if (this.all.size > 0) return;
    this.timer?.stop();
    this.timer = undefined;
  }

  downloadOf(window: Window): Download | undefined {
    return this.all.get(window)?.download;
  }

  setDownload(window: Window, download: Download | undefined): void {
    const activity = this.all.get(window);
    if (activity) activity.download = download;
  }

  private tick(): void {
    this.timer?.restart();
    this.all.forEach((activity, window) => {
      const isInUse = window.waitingReads > 0 || window.reads !== activity.reads;
      activity.reads = window.reads;
      activity.idleTicks = isInUse ? 0 : activity.idleTicks + 1;
      if (activity.idleTicks >= IDLE_TICKS) window.cancelPendingBlocks();
    });
    this.onTick();
  }
}
