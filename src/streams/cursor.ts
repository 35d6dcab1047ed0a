import { Hold } from '../storage/hold.js';
import { ReadSession } from '../storage/session.js';
import { defaultEnd, type Source } from '../storage/source.js';
import { readFully } from '../storage/storage.js';
import { WriteWatch } from '../storage/writes.js';
import { abortOf, whenAborted } from '../support/abort.js';
import { ignore, type Task, toCallback } from '../support/async.js';
import { allocate, EMPTY, type OwnBuffer, trim } from '../support/buffers.js';
import { partialRead } from '../support/errors.js';
import { nextTick } from '../support/event-loop.js';
import { NativePromise } from '../support/host.js';
import type { ReadRequest } from './request.js';
import { Window } from './window.js';

/**
 * Whether the storage has more bytes for the reader after a piece. After a read that came back short
 * that is 'unsure', and only another read can tell.
 */
type Rest = 'more' | 'unsure' | 'none';

/** The bytes of one step of a cursor, and what follows them. */
export interface Piece<Bytes extends Buffer = OwnBuffer> {
  bytes: Bytes;
  rest: Rest;
}

type OnInterrupted = (reason: Error) => void;

const restAfter = (count: number, asked: number): Rest =>
  count === 0 ? 'none' : count < asked ? 'unsure' : 'more';

/**
 * Walks through a range, piece by piece. Every reader is a cursor and a kind of consumer, so all agree
 * on where the data ends, when it is short or has changed, and how reading stops.
 *
 * A reader gets a piece in one of three ways: `peek()` reads into fresh memory, `readInto()` fills the
 * reader's own, and `toPiece()` takes bytes that the reader has already. Whichever it uses, the reader
 * calls `advance()` with every piece that it hands to its consumer.
 */
export class Cursor {
  /** The position of the next byte to hand over. */
  position = 0;
  /** Where reading stops: cut to the storage's limit, and never before the request's `start`. */
  end = 0;
  /** The length of an exact range that has a bound. Shorter data is `EPARTIALREAD`. */
  readonly exactLength: number | undefined;
  /** Why the cursor was stopped from outside: an abort, or a `close()`. */
  interruption: Error | undefined = undefined;
  private readonly hold: Hold;
  private session = new ReadSession();
  private rest: Rest = 'more';
  /** The piece at `position` once `peek()` has begun to read it, and the size that was asked for. */
  private peeked: Promise<Piece> | undefined = undefined;
  private peekedSize = Infinity;
  private window: Window | undefined = undefined;
  private watch: WriteWatch | undefined = undefined;
  private unwatchSignal: () => void = ignore;

  constructor(
    readonly source: Source,
    readonly request: ReadRequest,
  ) {
    const { start, exact } = request;
    const end = Math.max(start, Math.min(request.end, source.storage.limit));
    // If the caller gave both `exact` and `end`, the data must reach that `end`, even past a view's.
    const bound =
      exact && request.end < Infinity ? request.end : Math.min(request.end, defaultEnd(source));
    const isExact = exact ?? source.requiredLength !== undefined;
    this.exactLength = isExact && bound < Infinity ? Math.max(0, bound - start) : undefined;
    this.hold = new Hold(source.lifetime);
    this.moveTo(start, end);
  }

  /** Whether the storage has no more bytes for the reader, and no error is to come. */
  get atEnd(): boolean {
    return this.rest === 'none';
  }

  /**
   * Holds the storage from now on, or returns the error if it is too late. An abort interrupts the
   * cursor. So does the slicer's `close()`, unless the last byte has been read.
   * @param onInterrupted Must stop and release the cursor, without waiting for a consumer. By
   * default the cursor closes itself.
   */
  open(onInterrupted?: OnInterrupted): Error | undefined {
    const refusal =
      abortOf(this.request.signal) ??
      this.hold.take('read', (reason) =>
        this.releaseIfDone(() => this.interrupt(reason, onInterrupted)),
      );
    return refusal ?? this.watchSignal(onInterrupted);
  }

  /** The part of `open()` that concerns an abort, for a reader that takes no hold. */
  watchSignal(onInterrupted?: OnInterrupted): Error | undefined {
    const { signal } = this.request;
    if (!signal || signal.aborted) return abortOf(signal);
    this.unwatchSignal = whenAborted(signal, (reason) => this.interrupt(reason, onInterrupted));
    return undefined;
  }

  /** Cancels the reads for the old position, and forgets what was known of the end. */
  moveTo(position: number, end = this.end): void {
    this.position = position;
    this.end = end;
    this.peeked = undefined;
    this.window?.drop();
    const { session } = this;
    if (this.hold.isBusy) {
      this.session = new ReadSession(session.prefetched);
      session.cancel();
    }
    session.prefetched?.setRemaining(end - position);
    // An empty range still needs a read if it must be checked for a change.
    const isDone = position >= end && !this.source.checkUnchanged && !this.shortfall(position);
    this.rest = isDone ? 'none' : 'more';
  }

  /**
   * The next piece, which is empty at the end of the data. Starts its read unless that has begun.
   * @param size The most bytes in the piece.
   * @param prefetchEnd The position up to which later pieces may be fetched along with it.
   */
  peek(size = Infinity, prefetchEnd = 0): Promise<Piece> {
    this.peekedSize = size;
    const { position } = this;
    const piece = this.peeked ?? this.startRead(size, prefetchEnd);
    // Starting a read runs the caller's wrapper around `fs.read`, which may have moved the cursor.
    if (position === this.position) this.peeked = piece;
    return piece;
  }

  /** Whether a result of `peek()` is still the next piece, which it is not after a move. */
  isNext(piece: Promise<Piece>): boolean {
    return this.peeked === piece;
  }

  /**
   * Moves past a piece that the reader is about to hand to its consumer, or to its stream's buffer.
   * This calls the user's `onProgress`, which may throw or stop the reader.
   */
  advance({ bytes, rest }: Piece<Buffer>): void {
    this.position += bytes.length;
    this.watch?.setStart(this.position);
    this.rest = rest;
    this.peeked = undefined;
    this.request.progress?.add(bytes.length, this.hold);
  }

  /** Peeks, and advances unless the cursor has been moved in the meantime or the piece is not wanted. */
  async next(size: number, prefetchEnd: number, isWanted?: () => boolean): Promise<OwnBuffer> {
    if (this.atEnd) return EMPTY;
    const reading = this.peek(size, prefetchEnd);
    const piece = await reading;
    if (this.isNext(reading) && (!isWanted || isWanted())) this.advance(piece);
    return piece.bytes;
  }

  /**
   * Runs `task` as one operation of the slicer's queue. A stop or a move drops it, unless it has
   * started.
   */
  run<T>(task: Task<T>): Promise<T> {
    return this.hold.run('read', task, this.session);
  }

  /**
   * Fills `target` as far as the data goes. It may only be called from a task of `run()`.
   * @param reachesEnd Whether the reader has measured that the data ends where `target` does.
   * @param acceptsPartial Whether a slow storage may stop early, with the bytes that it has.
   */
  async readInto(
    target: OwnBuffer,
    position: number,
    reachesEnd: boolean,
    acceptsPartial = false,
  ): Promise<Piece> {
    const { storage, checkUnchanged } = this.source;
    const session = this.sessionFor(target.length, position, acceptsPartial);
    const count = await readFully(storage, target, position, session);
    if (checkUnchanged) await checkUnchanged();
    const rest = !session.wasPartial && (reachesEnd || count < target.length) ? 'none' : 'more';
    return this.toPiece(target.subarray(0, count), position, rest);
  }

  /** Counts a read that is about to start, and returns the session to make it in. */
  sessionFor(length: number, position: number, acceptsPartial: boolean): ReadSession {
    this.source.lifetime.pacer.count(length);
    this.session.bytesAfter = Math.max(0, this.end - position - length);
    this.session.acceptsPartial = acceptsPartial;
    return this.session;
  }

  /** Makes a piece of the bytes at `position`. Throws if an exact range ends short after them. */
  toPiece<Bytes extends Buffer>(bytes: Bytes, position: number, rest: Rest): Piece<Bytes> {
    const reached = position + bytes.length;
    if (rest !== 'none' && reached < this.end) return { bytes, rest };
    const error = this.shortfall(reached);
    if (error && rest === 'none') throw error;
    // If an exact range extends past the storage's limit, these bytes are returned now, and the
    // next read throws.
    return { bytes, rest: error ? 'more' : 'none' };
  }

  /** The error for data that ends at `position`, if the range is exact and goes further. */
  shortfall(position: number): Error | undefined {
    const length = this.exactLength ?? 0;
    const due = this.request.start + length;
    return length > 0 && position < due ? partialRead(position, due) : undefined;
  }

  /**
   * Makes a watch for the bytes that are prefetched from this cursor's position on. It replaces any
   * earlier watch.
   */
  watchWrites(): WriteWatch {
    this.watch = new WriteWatch(this.source.lifetime.writes, this.source.base ?? 0);
    this.watch.setStart(this.position);
    return this.watch;
  }

  /** Releases the storage and what was prefetched, for a reader that has come to its end. */
  release(): void {
    this.window?.drop();
    this.session.prefetched?.release();
    this.hold.release();
  }

  /**
   * Releases if the last byte has been read, and else calls `otherwise`. After a short read, it
   * takes one more read to know.
   */
  releaseIfDone(otherwise: () => void = ignore): void {
    if (this.atEnd) return void this.release();
    if (this.rest === 'more') return void otherwise();
    const probe = this.peek(this.peekedSize);
    toCallback(probe, (_error, piece) => {
      if (this.hold.isStopped) return;
      // The length alone can't tell, because a web stream detaches the memory of a piece that it takes.
      if (this.atEnd || (piece?.rest === 'none' && piece.bytes.length === 0)) return this.release();
      // The probe's bytes or its error may be stale by the time the reader wants them. So the probe
      // is dropped, unless the reader takes it within a tick.
      nextTick(() => this.isNext(probe) && this.moveTo(this.position));
      otherwise();
    });
  }

  /**
   * Stops for good, which every reader does through this method. It cancels all reads, and calls back
   * once none is in flight. The reader then reports what it has to, and calls `release()`.
   */
  stop(callback: () => void): void {
    this.unwatchSignal();
    this.window?.drop();
    this.session.cancel();
    this.session.prefetched?.release();
    this.hold.stop(callback);
  }

  /** Stops and releases, for a reader that has nothing to report in between. */
  close(): Promise<void> {
    return new NativePromise((resolve) => this.stop(() => resolve(this.release())));
  }

  private interrupt(reason: Error, onInterrupted: OnInterrupted | undefined): void {
    this.interruption = reason;
    if (onInterrupted) onInterrupted(reason);
    else void this.close();
  }

  private startRead(size: number, prefetchEnd: number): Promise<Piece> {
    const { position, end } = this;
    const length = Math.min(size, end - position);
    const window = this.windowFor(Math.min(prefetchEnd, end) > position + length);
    window?.refill({ position, size, end, prefetchEnd });
    // The window's last chunk may be the last of the data, so that chunk goes through `read()` and
    // its checks.
    if (window?.has(length + 1)) {
      return NativePromise.resolve({ bytes: window.take(length), rest: 'more' });
    }
    return this.run(() => this.read(position, length, window));
  }

  /** The window, unless a write has made it stale. A new one is made only if it is `wanted`. */
  private windowFor(wanted: boolean): Window | undefined {
    const { window, hold, source } = this;
    const { storage, lifetime } = source;
    if (!storage.window || !(window || wanted)) return undefined;
    // A write that waits in a batch has yet to be announced.
    lifetime.flushPendingBatch?.();
    if (window?.isUsable && hold.isHeld) return window;
    window?.drop();
    this.window = wanted && hold.isHeld ? new Window(this, storage.window) : undefined;
    return this.window;
  }

  private async read(position: number, length: number, window?: Window): Promise<Piece> {
    const { storage, checkUnchanged } = this.source;
    if (window?.filling) await window.filling;
    let bytes = EMPTY;
    let asked = length;
    if (length > 0 && window?.has(length)) bytes = window.take(length);
    else if (length > 0) {
      window?.discardRemainder();
      const target = allocate(length);
      const session = this.sessionFor(target.length, position, true);
      const count = await storage.read(target, position, session);
      if (session.wasPartial) asked = count;
      window?.noteRead(count, length);
      bytes = trim(target, count);
    }
    // The check comes after the read, so that it covers these bytes too.
    if (checkUnchanged) await checkUnchanged();
    return this.toPiece(bytes, position, restAfter(bytes.length, asked));
  }
}
