import type fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { addAbortSignal } from 'node:stream';
import { settle } from '../async.js';
import { outOfRange, streamDestroyed, wrongType } from '../errors.js';
import { toCount, toEnd, toSize, toStart } from '../range.js';
import type { Slicer } from '../slicer.js';
import { Backlog } from './backlog.js';
import { Rewindable } from './rewindable.js';
import { SeekSource } from './source.js';

/** The options of a seeking stream. */
export interface ReadStreamOptions {
  /** An open file to read instead of opening the path. */
  fd?: number | FileHandle | null | undefined;
  /** As in `fs.open`. Default: `'r'`. */
  flags?: fs.OpenMode | undefined;
  /** As in `fs.open`. Default: `0o666`. */
  mode?: number | undefined;
  /** Close the file, or let go of the slicer, at the end and on an error. Default: `true`. */
  autoClose?: boolean | undefined;
  /** The first byte. Default: 0. */
  start?: number | undefined;
  /** The last byte: inclusive, as in `fs.ReadStream`. Default: no bound. */
  end?: number | undefined;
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
  readonly path: fs.PathLike | undefined;
  readonly flags: fs.OpenMode;
  readonly mode: number;
  readonly autoClose: boolean;
  /** The first byte that can be read. */
  readonly start: number;
  /** The last byte that can be read, or `Infinity`. */
  readonly end: number;
  /** How many bytes have been read from the file, over all seeks. */
  bytesRead = 0;
  /** @internal */
  slot = 0;

  readonly #source: SeekSource;
  #backlog: Backlog;
  #reading = false;
  /** Closed by reaching the end, so that a seek may start it again. */
  #resting = false;

  /** @param source A path, or a slicer or view whose fd this stream then shares. */
  constructor(
    source: fs.PathLike | Slicer | null | undefined,
    options?: ReadStreamOptions | BufferEncoding,
  ) {
    const given = typeof options === 'string' ? { encoding: options } : (options ?? {});
    const autoClose = Boolean(given.autoClose ?? true);
    super(toSize('highWaterMark', given.highWaterMark || 64 * 1024), autoClose);
    this.autoClose = autoClose;
    this.flags = given.flags ?? 'r';
    this.mode = given.mode ?? 0o666;
    this.start = toStart(given);
    this.end = toEnd(given) ?? Infinity;
    if (this.end < this.start)
      throw outOfRange('end', `at least "start" (${this.start})`, this.end);

    this.#source = new SeekSource(this, source, given.fd);
    this.path = this.#source.path;
    if (given.encoding) super.setEncoding(given.encoding);
    this.#backlog = new Backlog(this.start, this.readableEncoding);
    if (given.signal) addAbortSignal(given.signal, this);
    this.open();
  }

  /** The descriptor while the file is open. Otherwise, and over a slicer, `null`. */
  get fd(): number | null {
    return this.#source.fd;
  }

  /** Whether the file has yet to be opened, or opened again. */
  get pending(): boolean {
    return this.path !== undefined && this.fd === null;
  }

  /** The position of the next byte that the consumer gets. */
  get readPos(): number {
    return this.#backlog.advance(this.readableLength);
  }

  /** The position that the buffer is filled up to. */
  get filePos(): number {
    return this.#backlog.filePos;
  }

  /** Moves to `position`, which must lie from `start` to `end`. After `'end'`, reads again. */
  seek(position: number): void {
    if (typeof position !== 'number') throw wrongType('position', 'a number', position);
    const target = toCount('position', position, this.start);
    if (target > this.end) throw outOfRange('position', `at most "end" (${this.end})`, position);
    if (this.errored || (this.destroyed && !this.#resting)) throw streamDestroyed();
    this.#resting = false;
    this.#restart(target);
  }

  /** Opens the file unless it is open. The constructor and `seek()` do so on their own. */
  open(): void {
    if (this.destroyed) return;
    settle(this.#source.open(), (error) => error && this.destroy(error));
  }

  /** Stops for good and closes the file, whatever `autoClose` says. A slicer is only let go. */
  close(callback?: (error: Error | null) => void): void {
    const closing = this.#source.letGo(true);
    settle(closing, (error) => (callback ? callback(error) : error && this.emit('error', error)));
    this.#resting = false;
    this.destroy();
  }

  /** @internal */
  override setEncoding(encoding: BufferEncoding): this {
    const position = this.readPos;
    super.setEncoding(encoding);
    if (!this.destroyed && !this.readableEnded) this.#restart(position);
    return this;
  }

  /** @internal */
  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    if (this.#resting) {
      callback(error);
      return;
    }
    // Without `autoClose` a given fd stays the caller's, and so does ours after a failure.
    const closeFile = this.autoClose || (!error && this.#source.openedHere);
    settle(this.#source.letGo(closeFile), (closeError) => callback(error ?? closeError));
  }

  /** @internal */
  interrupt(reason: Error): void {
    this.destroy(this.readableEnded ? undefined : reason);
  }

  /** @internal */
  protected readMore(size: number): void {
    if (this.#send() || this.#reading) return;
    this.#reading = true;
    const position = this.filePos;
    settle(this.#source.take(position, size, this.end + 1), (error, piece) => {
      this.#reading = false;
      if (this.destroyed) return;
      if (!piece) return void this.destroy(error ?? undefined);
      this.bytesRead += piece.bytes.length;
      // A seek has made these bytes useless.
      if (position !== this.filePos) return this.readMore(size);
      this.#backlog.advance(this.readableLength);
      this.#backlog.add(piece.bytes, piece.last);
      this.#send();
    });
  }

  /** @internal */
  protected onEnded(): void {
    const ended = this.#backlog;
    const stillEnded = (): boolean => this.#backlog === ended && !this.destroyed;
    // A turn later, so that a seek which follows at once finds the file still open.
    setImmediate(() => {
      if (!stillEnded()) return;
      settle(this.#source.letGo(true), (error) => {
        this.#resting = !error && stillEnded();
        if (error || this.#resting) this.destroy(error ?? undefined);
      });
    });
  }

  #restart(position: number): void {
    this.#backlog.advance(this.readableLength);
    this.#backlog = this.#backlog.from(position, this.readableEncoding);
    this.rewind();
  }

  /** Gives the stream what the backlog has for it. Returns whether there was anything. */
  #send(): boolean {
    const backlog = this.#backlog;
    const chunk = backlog.send();
    if (chunk === undefined) return false;
    this.push(chunk, this.readableEncoding ?? undefined);
    // Unless a 'data' listener has just moved on.
    if (backlog.atEnd && backlog === this.#backlog) this.pushEnd();
    return true;
  }
}
