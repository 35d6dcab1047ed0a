const MAX_READ = 1024 * 1024;
/** The most that grown reads may add to what all the streams of the process hold. */
const BUDGET = 32 * 1024 * 1024;

let spent = 0;
/** Gets the share of a stream that is dropped unfinished back. Node 12 and older lack this. */
const abandoned =
  typeof FinalizationRegistry === 'function'
    ? new FinalizationRegistry<Growth>((growth) => growth.release())
    : undefined;

/**
 * Sizes one stream's reads. A consumer that stalls pins two chunks, its own and the one in the
 * stream's buffer, so the last two reads count against the budget until the stream is gone.
 */
export class Growth {
  /** How many chunks in a row found the consumer waiting for them. */
  streak = 0;
  private older = 0;
  private newer = 0;
  private registered = false;

  /** The length of the next read, given the usual one and what is left of the range. */
  next(stream: object, usual: number, left: number): number {
    spent -= this.older;
    this.older = this.newer;
    // The first two reads keep their size, because one chunk fits into even a stalled pipe.
    const wanted = this.streak > 1 ? Math.min(MAX_READ, usual * 2 ** (this.streak - 1)) : 0;
    // So does the last, which the consumer may still hold when the stream is gone.
    this.newer = Math.max(0, Math.min(wanted - usual, left - 2 * usual, BUDGET - spent));
    spent += this.newer;
    if (this.newer > 0 && !this.registered) {
      this.registered = true;
      abandoned?.register(stream, this);
    }
    return Math.min(usual + this.newer, left);
  }

  release(): void {
    spent -= this.older + this.newer;
    this.older = this.newer = 0;
  }
}
