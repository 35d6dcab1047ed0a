import { Hold } from '../storage/hold.js';
import type { Source } from '../storage/source.js';
import type { Pass, ReadsAt } from '../storage/storage.js';
import { abortOf, whenAborted } from '../support/abort.js';
import { ignore, toCallback } from '../support/async.js';
import { allocate, EMPTY, type OwnBuffer, trim } from '../support/buffers.js';
import { partialRead } from '../support/errors.js';
import { nextTick } from '../support/event-loop.js';
import { NativePromise } from '../support/host.js';
import { type ReadRange, type ReadRangeOptions, toReadRange } from '../support/range.js';
import { Window } from './window.js';

/** What follows a piece, as far as is known. After a read that came back short it is 'unsure'. */
type Rest = 'more' | 'unsure' | 'none';

export interface Piece {
  bytes: OwnBuffer;
  rest: Rest;
}

/** Gets at most `length` bytes at `position`, in the cursor's turn. */
export type Fetch = (from: ReadsAt, position: number, length: number) => Promise<Piece>;

/** The range that a reader's options ask for. It throws if they are bad. */
export const rangeIn = (source: Source, options: ReadRangeOptions): ReadRange =>
  toReadRange(options, source.storage.limit, source.sized);

const restAfter = (count: number, asked: number): Rest =>
  count === 0 ? 'none' : count < asked ? 'unsure' : 'more';

/**
 * Walks through a range, piece by piece. Every reader is one of these and a kind of consumer, so
 * all agree on where the data ends, when it is short or has changed, and how reading stops.
 */
export class Cursor {
  position = 0;
  end = 0;
  /** Why the cursor was stopped from outside: an abort, or a `close()`. */
  interruption: Error | undefined = undefined;
  private readonly hold: Hold;
  private readonly pass: Pass | undefined;
  private rest: Rest = 'more';
  /** The piece at `position`, once its read has begun, and the size that was asked for. */
  private coming: Promise<Piece> | undefined = undefined;
  private size = Infinity;
  private window: Window | undefined = undefined;
  private unwatch: () => void = ignore;

  /**
   * @param signal A Node stream gives none, because Node watches it.
   * @param fetch A reader that has memory of its own to fill gives this.
   */
  constructor(
    private readonly source: Source,
    private readonly range: ReadRange,
    private readonly signal?: AbortSignal,
    private readonly fetch?: Fetch,
  ) {
    this.hold = new Hold(source.lifetime);
    this.pass = source.storage.pass?.(0);
    this.moveTo(range.start, range.end);
  }

  /** Whether the reader has had all of its bytes, and no error is to come. */
  get atEnd(): boolean {
    return this.rest === 'none';
  }

  /**
   * Holds the storage from now on, or returns the error if it is too late. An abort stops the
   * cursor, after a call of `onInterrupted`. So does a `close()`, unless the last byte has been read.
   */
  open(onInterrupted: (reason: Error) => void = ignore): Error | undefined {
    const interrupt = (reason: Error): void => {
      this.interruption = reason;
      onInterrupted(reason);
      void this.close();
    };
    const refusal =
      abortOf(this.signal) ??
      this.hold.take('read', (reason) => this.releaseIfOver(() => interrupt(reason)));
    if (!refusal) this.unwatch = whenAborted(this.signal, interrupt);
    return refusal;
  }

  /** Forgets what was read ahead, and what was known of the end. */
  moveTo(position: number, end = this.end): void {
    this.position = position;
    this.end = end;
    if (this.pass) this.pass.end = end;
    this.coming = undefined;
    this.window?.drop();
    // An empty range still takes a turn if it must be checked for a change.
    const over = position >= end && !this.source.verify && !this.shortfall(position);
    this.rest = over ? 'none' : 'more';
  }

  /**
   * The next piece, which is empty at the end of the data. Starts its read unless that has begun.
   * @param size The most bytes in the piece.
   * @param reach The position up to which later pieces may be fetched along with it.
   */
  peek(size = Infinity, reach = 0): Promise<Piece> {
    this.size = size;
    this.coming ??= this.begin(size, reach);
    return this.coming;
  }

  /** Whether what `peek()` gave is still the next piece. */
  awaits(piece: Promise<Piece>): boolean {
    return this.coming === piece;
  }

  /** Moves past the piece that `peek()` gave. */
  advance({ bytes, rest }: Piece): void {
    this.position += bytes.length;
    this.rest = rest;
    this.coming = undefined;
  }

  /** Peeks and advances, for a reader that nobody moves in the meantime. */
  async next(size?: number, reach?: number): Promise<OwnBuffer> {
    if (this.atEnd) return EMPTY;
    const piece = await this.peek(size, reach);
    this.advance(piece);
    return piece.bytes;
  }

  /** The error, if it is one, that the data ends at `position`. */
  shortfall(position: number): Error | undefined {
    const { start, length = 0 } = this.range;
    const due = start + length;
    return length > 0 && position < due ? partialRead(position, due) : undefined;
  }

  /** Lets go of the storage, for a reader that has come to its end. */
  release(): void {
    this.window?.drop();
    this.pass?.release();
    this.hold.release();
  }

  /** Lets go if the last byte has been read, which may take one more read to know. */
  releaseIfOver(otherwise: () => void = ignore): void {
    if (this.atEnd) return void this.release();
    if (this.rest === 'more') return void otherwise();
    const probe = this.peek(this.size);
    toCallback(probe, (error, piece) => {
      if (this.hold.isStopped) return;
      if (this.atEnd || piece?.bytes.length === 0) return this.release();
      // Bytes that nobody has asked for by now may be overwritten before anybody does.
      if (!error) nextTick(() => this.awaits(probe) && this.moveTo(this.position));
      otherwise();
    });
  }

  /**
   * Stops for good, which every reader does through this. It drops the window and the reads that have
   * not started, and calls back once none is in flight or a pass has called it off. The reader then
   * reports what it has to, and calls `release()`.
   */
  stop(callback: () => void): void {
    this.unwatch();
    this.window?.drop();
    this.pass?.stop();
    this.hold.stop(callback);
  }

  /** Stops and lets go, for a reader that has nothing to report in between. */
  close(): Promise<void> {
    return new NativePromise((resolve) => this.stop(() => resolve(this.release())));
  }

  private begin(size: number, reach: number): Promise<Piece> {
    const { position, end, hold } = this;
    const length = Math.min(size, end - position);
    const window = this.windowFor(Math.min(reach, end) > position + length);
    window?.refill(hold, { position, size, end, reach });
    // The window's last chunk may be the last of the data, so it takes a turn and the checks there.
    if (window?.has(length + 1)) {
      return NativePromise.resolve({ bytes: window.take(length), rest: 'more' });
    }
    return hold.run('read', () => this.read(position, length, end, window), this.pass);
  }

  /** The window, unless a write has outdated it. A new one is made only if it is `wanted`. */
  private windowFor(wanted: boolean): Window | undefined {
    const { window, hold, source } = this;
    const { storage, lifetime } = source;
    if (!storage.window || !(window || wanted)) return undefined;
    const version = lifetime.version();
    if (window?.version === version && hold.isHeld && !window.dropped) return window;
    window?.drop();
    this.window = wanted && hold.isHeld ? new Window(source, storage.window, version) : undefined;
    return this.window;
  }

  private async read(position: number, length: number, end: number, window?: Window) {
    const { storage, verify } = this.source;
    const from = this.pass ?? storage;
    if (window?.filling) await window.filling;
    let piece: Piece;
    if (length <= 0) piece = { bytes: EMPTY, rest: 'none' };
    else if (this.fetch) piece = await this.fetch(from, position, length);
    else if (window?.has(length)) piece = { bytes: window.take(length), rest: 'more' };
    else {
      window?.skip();
      const target = allocate(length);
      const count = await from.read(target, position);
      window?.note(count, length);
      piece = { bytes: trim(target, count), rest: restAfter(count, length) };
    }
    // The check comes after the read, so that it covers these bytes too.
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
