import type { OpenMode, PathLike } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { addAbortSignal } from 'node:stream';
import type { Slicer } from '../slicer.js';
import { type Done, ignore, soon, toCallback } from '../support/async.js';
import { EMPTY } from '../support/buffers.js';
import { outOfRange, streamDestroyed, wrongType } from '../support/errors.js';
import { toCount, toEnd, toSize } from '../support/range.js';
import { Backlog } from './backlog.js';
import { Rewindable } from './rewindable.js';
import { SeekSource } from './source.js';

/** The options of a seeking stream. */
export interface ReadStreamOptions {
  /** An open file to read instead of opening the path. */
  fd?: number | FileHandle | null | undefined;
  /** As in `fs.open`. Default: `'r'`. */
  flags?: OpenMode | undefined;
  /** As in `fs.open`. Default: `0o666`. */
  mode?: number | undefined;
  /** Close the file, or let go of the slicer, at the end and on an error. Default: `true`. */
  autoClose?: boolean | undefined;
  /** The first byte. Default: 0. */
  start?: number | undefined;
  /** The last byte: inclusive, as in `fs.ReadStream`. Default: no bound. */
  end?: number | undefined;
  /**
   * Fail with `EPARTIALREAD` if the data ends before `end`. Default: `false`, except over a part
   * that `split()` made.
   */
  exact?: boolean | undefined;
  /** The size of each read. Default: 64 KiB. */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Positions still count bytes. Default: yield Buffers. */
  encoding?: BufferEncoding | null | undefined;
  /** Destroys the stream with an `AbortError`. */
  signal?: AbortSignal | undefined;
}

/** A file stream that can `seek()`. */
export class ReadStream extends Rewindable {
  /** The path that was given, or `undefined` for a slicer. */
  readonly path: PathLike | undefined;
  readonly flags: OpenMode;
  readonly mode: number;
  readonly autoClose: boolean;
  /** The first byte that can be read. */
  readonly start: number;
  /** The last byte that can be read, or `Infinity`. */
  readonly end: number;
  /** How many bytes have been read from the file, over all seeks. */
  bytesRead = 0;
  /** The descriptor while the file is open. Otherwise, and over a slicer, `null`. */
  readonly fd: number | null = null;

  /** @internal */
  private readonly _source: SeekSource;
  /** @internal */
  private readonly _signal: AbortSignal | undefined;
  /** @internal */
  private _backlog: Backlog;
  /** @internal */
  private _reading = false;
  /** @internal */
  private _failed = false;
  /**
   * Node's callback for a `destroy()` that is still closing the file. A seek calls it off.
   * @internal
   */
  private _onClosed: Done | undefined;

  /** @param source A path, or a slicer or view whose fd this stream then shares. */
  constructor(
    source: PathLike | Slicer | null | undefined,
    options?: ReadStreamOptions | BufferEncoding,
  ) {
    const given = typeof options === 'string' ? { encoding: options } : (options ?? {});
    const autoClose = Boolean(given.autoClose ?? true);
    super(toSize('highWaterMark', given.highWaterMark || 64 * 1024), autoClose);
    this.autoClose = autoClose;
    this.flags = given.flags ?? 'r';
    this.mode = given.mode ?? 0o666;
    this.start = toCount('start', given.start ?? 0);
    this.end = toEnd(given.end) ?? Infinity;
    if (this.end < this.start)
      throw outOfRange('end', `at least "start" (${this.start})`, this.end);

    const range = {
      start: this.start,
      end: given.end == null ? undefined : this.end + 1,
      exact: given.exact,
    };
    this._source = new SeekSource(this, source, given.fd, range, (reason) =>
      this._interrupt(reason),
    );
    this.path = this._source.path;
    if (given.encoding) super.setEncoding(given.encoding);
    this._backlog = new Backlog(this.start, this.readableEncoding);
    this._signal = given.signal;
    if (given.signal) addAbortSignal(given.signal, this);
    if (this.destroyed) return;
    this.open();
    this.read(0);
  }

  /** Whether the file has yet to be opened, or opened again. */
  get pending(): boolean {
    return this.path !== undefined && this.fd === null;
  }

  /** The position of the next byte that the consumer gets. */
  get readPos(): number {
    return this._backlog.advance(this.readableLength);
  }

  /** The position that the buffer is filled up to. */
  get filePos(): number {
    return this._backlog.filePos;
  }

  /** Moves to `position`, from `start` to `end`. After `'end'` or `close()`, reads again. */
  seek(position: number): void {
    if (typeof position !== 'number') throw wrongType('position', 'a number', position);
    const target = toCount('position', position, this.start);
    if (target > this.end) throw outOfRange('position', `at most "end" (${this.end})`, position);
    if (this._failed || this._signal?.aborted) throw streamDestroyed();
    // Or a listener that rewinds at each 'end' would never be done with an empty file.
    if (!(this._emittingEnd && target === this.readPos)) this._restart(target);
  }

  /** Opens the file unless it is open. The constructor and `seek()` do so on their own. */
  open(callback?: (error: Error | null, fd?: number) => void): void {
    if (this._failed || this._signal?.aborted)
      return void soon(callback ?? ignore, streamDestroyed());
    toCallback(this._source.open(), (error) => {
      if (error) this._fail(error);
      callback?.(error, this.fd ?? undefined);
    });
  }

  /** Stops, and closes the file whatever `autoClose` says. A slicer is only let go. */
  close(callback?: (error: Error | null) => void): void {
    toCallback(this._source.letGo(true), (error) =>
      callback ? callback(error) : error && this.emit('error', error),
    );
    this.destroy();
  }

  /** @internal */
  override setEncoding(encoding: BufferEncoding): this {
    const position = this.readPos;
    super.setEncoding(encoding);
    if (!this.destroyed && !this.readableEnded) this._restart(position);
    return this;
  }

  /** @internal */
  override destroy(error?: Error): this {
    // `open()` may have opened the file again.
    if (this.destroyed) this._source.letGo(this._source.openedHere && this.autoClose).catch(ignore);
    // A `for await` that breaks off is no failure, as in the original.
    return super.destroy(
      error?.name === 'AbortError' && !this._signal?.aborted ? undefined : error,
    );
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    // Without `autoClose` a given fd stays the caller's, and so does ours after a failure.
    const closeFile = this.autoClose || (!error && this._source.openedHere);
    this._onClosed = callback;
    toCallback(this._source.letGo(closeFile), (closeError) => {
      if (this._onClosed === callback) callback(error ?? closeError);
      else if (closeError) this._fail(closeError);
    });
  }

  /** @internal */
  protected readMore(size: number): void {
    const sent = this._send();
    if (this._backlog.atEnd) return void (sent || this.pushEnd());
    const position = this.filePos;
    const length = Math.min(size, this.end + 1 - position);
    const arrive = (bytes: Buffer): void => {
      this._backlog.advance(this.readableLength);
      this._backlog.add(bytes);
      this._send();
    };
    if (length <= 0) return void arrive(EMPTY);
    if (sent || this._reading) return;
    this._reading = true;
    toCallback(this._source.read(position, length), (error, bytes) => {
      this._reading = false;
      if (this.destroyed) return;
      if (!bytes) return this._fail(error as Error);
      this.bytesRead += bytes.length;
      // A seek may have made these bytes useless.
      if (position === this.filePos) arrive(bytes);
      else this.readMore(size);
    });
  }

  /** @internal */
  protected onEnded(): void {
    // A turn later, so that a seek which follows at once finds the file still open.
    setImmediate(() => this.readableEnded && this.destroy());
  }

  /** @internal */
  private _fail(error: Error): void {
    this._failed = true;
    this.destroy(error);
  }

  /** @internal */
  private _interrupt(reason: Error): void {
    this._failed = true;
    if (this.destroyed) return;
    this.once('error', ignore).destroy(this.readableEnded ? undefined : reason);
  }

  /** @internal */
  private _restart(position: number): void {
    this._onClosed = undefined;
    this._backlog.advance(this.readableLength);
    this._backlog = this._backlog.from(position, this.readableEncoding);
    this.rewind();
  }

  /**
   * Gives the stream what the backlog has for it. Returns whether there was anything.
   * @internal
   */
  private _send(): boolean {
    const backlog = this._backlog;
    const chunk = backlog.send();
    if (chunk === undefined) return false;
    this.push(chunk, this.readableEncoding ?? undefined);
    // Unless a 'data' listener has just moved on.
    if (backlog.atEnd && backlog === this._backlog) this.pushEnd();
    return true;
  }
}
