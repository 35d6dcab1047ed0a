import type { ReadSession } from '../storage/session.js';
import { startTimer, type Timer } from '../support/host.js';
import { PARTIAL_CHUNK_DELAY } from './tuning.js';
import type { Window } from './window.js';

/** A read in progress. */
export interface Read {
  readonly target: Buffer;
  readonly start: number;
  /** Is absent for a call of `read()`, which can't be cancelled. */
  readonly session: ReadSession | undefined;
  /** The transport's `attempts` when the read began. */
  readonly attemptsAtStart: number;
  /** The window of the read's range, and that of its scan. */
  readonly window: Window | undefined;
  readonly scanWindow: Window | undefined;
}

/** The part of a read's target that is for the bytes from `position` on. */
export const targetFrom = ({ target, start }: Read, position: number): Buffer =>
  position > start ? target.subarray(position - start) : target;

interface PendingBlock {
  readonly filledEnd: number;
  readonly claims: number;
  wake(waiter: Waiter): void;
}

/** A read's wait for the bytes of one block, from `position` on. */
export class Waiter {
  private unlisten: (() => void) | undefined = undefined;
  private timer: Timer | undefined = undefined;

  /** @param resolve Gets the count of the bytes that were copied, which may be 0. */
  constructor(
    readonly read: Read,
    readonly position: number,
    private readonly resolve: (count: number) => void,
  ) {
    this.countInWindows(1);
  }

  /** The part of the read's target that has yet to be filled. */
  get target(): Buffer {
    return targetFrom(this.read, this.position);
  }

  /** Where the read ends. */
  get until(): number {
    return this.read.start + this.read.target.length;
  }

  /** Calls `onCancel` if the session is cancelled during the wait. */
  watch(session: ReadSession, onCancel: () => void): void {
    this.unlisten = session.onCancel(onCancel);
  }

  /** Ends the wait after a short while, as soon as the read has any bytes. */
  acceptPartial(session: ReadSession, block: PendingBlock): void {
    const check = (): void => {
      const hasBytes = this.position > this.read.start || block.filledEnd > this.position;
      // A block that no window claims would be cancelled once this read has left it.
      session.wasPartial = hasBytes && block.claims > 0;
      if (session.wasPartial) block.wake(this);
      else this.timer?.restart();
    };
    this.timer = startTimer(PARTIAL_CHUNK_DELAY, check, false);
  }

  finish(count: number): void {
    this.unlisten?.();
    this.timer?.stop();
    this.countInWindows(-1);
    this.resolve(count);
  }

  private countInWindows(change: number): void {
    const { window, scanWindow } = this.read;
    if (window) window.waitingReads += change;
    if (scanWindow) scanWindow.waitingReads += change;
  }
}
