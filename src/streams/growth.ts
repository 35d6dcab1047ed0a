import type { Source } from '../storage/source.js';
import { finalizer } from '../support/host.js';

/** Longer reads save few trips, and where fresh pages are dear they cost more than they save. */
const MAX_READ = 256 * 1024;
/** The most that grown reads may add to what all the streams of the process hold. */
const BUDGET = 32 * 1024 * 1024;
/**
 * How many of a stream's last chunks a stalled consumer may be holding. Streams in object mode count
 * chunks and not bytes, and a Transform has room for this many.
 */
const CHUNKS_HELD = 32;

let spent = 0;
/** Gets the share of a stream that is dropped unfinished back. */
const abandoned = finalizer<Growth>((growth) => growth.release());

/** Sizes one stream's reads, which grow while its consumer keeps up and the budget lasts. */
export class Growth {
  /** How many chunks in a row found the consumer waiting for them. */
  streak = 0;
  /** What each of the last reads has taken from the budget, once any has. */
  private shares: number[] | undefined = undefined;

  /** The length of the next read, given the usual one and what is left of the range. */
  next(stream: object, usual: number, left: number): number {
    // The first two reads keep their size, because one chunk fits into even a stalled pipe.
    const wanted = this.streak > 1 ? Math.min(MAX_READ, usual * 2 ** (this.streak - 1)) : 0;
    return this.afford(stream, usual, wanted, left, CHUNKS_HELD);
  }

  release(): void {
    for (const share of this.shares?.splice(0) ?? []) spent -= share;
  }

  /** As much of `wanted` as the budget allows. It stays on the budget for the next `held` reads. */
  protected afford(
    stream: object,
    usual: number,
    wanted: number,
    left: number,
    held: number,
  ): number {
    if (this.shares?.length === held) spent -= this.shares.shift() as number;
    // The last read keeps its size, since the consumer may still hold it when the stream is gone.
    const share = Math.max(0, Math.min(wanted - usual, left - 2 * usual, BUDGET - spent));
    if (share > 0 && !this.shares) {
      this.shares = [];
      abandoned?.register(stream, this);
    }
    this.shares?.push(share);
    spent += share;
    return Math.min(usual + share, left);
  }
}

const MIN_DEAR_READ = 64 * 1024;
const MAX_DEAR_READ = 1024 * 1024;
/** The consumer's chunk and the one in the stream's buffer. With 32, one stream would spend it all. */
const DEAR_CHUNKS_HELD = 2;

/** Where each read is a request, they grow further, and however slow the consumer is. */
class EagerGrowth extends Growth {
  private wanted = MIN_DEAR_READ;

  override next(stream: object, usual: number, left: number): number {
    const { wanted } = this;
    this.wanted = Math.min(MAX_DEAR_READ, 4 * wanted);
    return this.afford(stream, Math.max(MIN_DEAR_READ, usual), wanted, left, DEAR_CHUNKS_HELD);
  }
}

export const growthFor = (source: Source): Growth =>
  source.dear ? new EagerGrowth() : new Growth();
