import { Hold } from '../storage/lifetime.js';
import type { Source } from '../storage/source.js';
import type { Storage } from '../storage/storage.js';
import { ignore, toCallback } from '../support/async.js';
import { allocate, EMPTY, type OwnBuffer, trim } from '../support/buffers.js';
import { aborted, partialRead } from '../support/errors.js';
import { nextTick } from '../support/event-loop.js';
import { NativePromise } from '../support/host.js';
import { Pace } from '../support/pace.js';
import { type ReadRange, type ReadRangeOptions, toReadRange } from '../support/range.js';

/** What follows a piece, as far as is known. After a read that came back short it is 'unsure'. */
type Rest = 'more' | 'unsure' | 'none';

export interface Piece {
  bytes: OwnBuffer;
  rest: Rest;
}

/** How a reader gets some of the `left` bytes at `position`. It runs in the cursor's turn. */
export type Fetch = (position: number, left: number) => Promise<Piece>;

/** The range that a reader's options ask for. It throws if they are bad. */
export const rangeIn = (source: Source, options: ReadRangeOptions): ReadRange =>
  toReadRange(options, source.storage.limit, source.sized);

/** The error for a signal that has been aborted. */
export const abortOf = (signal: AbortSignal | undefined): Error | undefined =>
  signal?.aborted ? aborted(signal.reason) : undefined;

/** The plainest fetch: one read into memory of its own. */
export function readOnce(storage: Storage, position: number, length: number): Promise<Piece> {
  const target = allocate(length);
  return storage.read(target, position).then((count) => ({
    bytes: trim(target, count),
    rest: count === 0 ? 'none' : count < length ? 'unsure' : 'more',
  }));
}

/**
 * Walks through a range, piece by piece. Every reader is one of these and a kind of consumer, so
 * all agree on where the data ends, when it is short or has changed, and what `close()` and an
 * abort do.
 */
export class Cursor {
  position = 0;
  end = 0;
  readonly hold: Hold;
  private rest: Rest = 'more';
  /** The piece at `position`, once its read has begun. */
  private ahead: Promise<Piece> | undefined = undefined;
  /** Memory answers without I/O. */
  private readonly pace: Pace | undefined;
  private unwatch: () => void = ignore;

  /** @param signal A Node stream gives none, because Node watches it. */
  constructor(
    private readonly source: Source,
    private readonly range: ReadRange,
    private readonly fetch: Fetch,
    private readonly signal?: AbortSignal,
  ) {
    this.hold = new Hold(source.lifetime);
    this.pace = source.memory && new Pace();
    this.moveTo(range.start, range.end);
  }

  /** Whether the reader has had all of its bytes, and no error is to come. */
  get atEnd(): boolean {
    return this.rest === 'none';
  }

  /**
   * Holds the storage from now on, or returns the error if it is too late. An abort stops the
   * cursor, after a call of `onStopped`. So does a `close()`, unless the last byte has been read.
   */
  open(onStopped: (reason: Error) => void): Error | undefined {
    const { signal } = this;
    const stopFor = (reason: Error): void => {
      onStopped(reason);
      void this.stop();
    };
    const refusal =
      abortOf(signal) ??
      this.hold.take('read', (reason) => this.releaseIfOver(() => stopFor(reason)));
    if (refusal || !signal) return refusal;
    const onAbort = (): void => stopFor(aborted(signal.reason));
    signal.addEventListener('abort', onAbort);
    this.unwatch = () => signal.removeEventListener('abort', onAbort);
    return undefined;
  }

  /** Forgets what was read ahead, and what was known of the end. */
  moveTo(position: number, end = this.end): void {
    this.position = position;
    this.end = end;
    this.ahead = undefined;
    // Even an empty range must be checked for a change.
    const over = position >= end && !this.source.verify && !this.shortfall(position);
    this.rest = over ? 'none' : 'more';
  }

  /** The next piece, which is empty at the end of the data. Starts its read unless that has begun. */
  peek(): Promise<Piece> {
    const { position, end } = this;
    this.ahead ??= this.hold.run('read', () => this.read(position, end));
    return this.ahead;
  }

  /** Whether what `peek()` gave is still the next piece. */
  awaits(piece: Promise<Piece>): boolean {
    return this.ahead === piece;
  }

  /** Moves past the piece that `peek()` gave. */
  advance({ bytes, rest }: Piece): void {
    this.position += bytes.length;
    this.rest = rest;
    this.ahead = undefined;
  }

  /** Both at once, for a reader that nobody moves in the meantime. */
  async next(): Promise<OwnBuffer> {
    if (this.atEnd) return EMPTY;
    const piece = await this.peek();
    this.advance(piece);
    return piece.bytes;
  }

  /** The error, if it is one, that the data ends at `position`. */
  shortfall(position: number): Error | undefined {
    const { start, length = 0 } = this.range;
    const due = start + length;
    return length > 0 && position < due ? partialRead(position, due) : undefined;
  }

  /** Lets go if the last byte has been read, which may take one more read to know. */
  releaseIfOver(otherwise: () => void = ignore): void {
    if (this.atEnd) return void this.hold.release();
    if (this.rest === 'more') return void otherwise();
    const probe = this.peek();
    toCallback(probe, (error, piece) => {
      if (this.hold.cancelled) return;
      if (this.atEnd || piece?.bytes.length === 0) return this.hold.release();
      // Bytes that nobody has asked for by now may be overwritten before anybody does.
      if (!error) nextTick(() => this.awaits(probe) && this.moveTo(this.position));
      otherwise();
    });
  }

  /** Drops a read that has not started, waits for one that has, and lets go. */
  stop(): Promise<void> {
    this.unwatch();
    return new NativePromise((resolve) => {
      this.hold.cancel(() => {
        this.hold.release();
        resolve();
      });
    });
  }

  private async read(position: number, end: number): Promise<Piece> {
    const { pace, source } = this;
    const { verify } = source;
    if (pace?.due) await pace.stepAside();
    const piece: Piece =
      position < end ? await this.fetch(position, end - position) : { bytes: EMPTY, rest: 'none' };
    pace?.count(piece.bytes.length);
    // After the read, so that the check covers these bytes too.
    if (verify) await verify();
    const reached = position + piece.bytes.length;
    if (piece.rest !== 'none' && reached < end) return piece;
    const error = this.shortfall(reached);
    if (error && piece.rest === 'none') throw error;
    // Where the limit cuts an exact range, the bytes come first and the error at the next step.
    piece.rest = error ? 'more' : 'none';
    return piece;
  }
}
