import { turn } from './async.js';

const BYTES_PER_TURN = 2 * 1024 * 1024;
/** What even the smallest read counts for. */
const LEAST_WORK = 8 * 1024;

/** Makes reads that may need no I/O step aside now and then, for timers and sockets. */
export class Pace {
  private work = 0;
  private turning: Promise<void> | undefined = undefined;

  get due(): boolean {
    return this.work >= BYTES_PER_TURN;
  }

  count(bytes: number): void {
    this.work += Math.max(LEAST_WORK, bytes);
  }

  /** All who come before the turn wait for it, or many readers could keep it off between them. */
  stepAside(): Promise<void> {
    this.turning ??= turn().then(() => {
      this.work = 0;
      this.turning = undefined;
    });
    return this.turning;
  }
}
