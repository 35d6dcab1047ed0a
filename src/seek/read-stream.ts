import type { OpenMode, PathLike } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import type { Slicer } from '../slicer.js';
import { toReadRequest } from '../streams/request.js';
import { callInMicrotask, type Done, ignore, toCallback } from '../support/async.js';
import { outOfRange, streamDestroyed, wrongType } from '../support/errors.js';
import { exposeFields, shadowAccessor } from '../support/members.js';
import { type ReadRangeOptions, toCount, toEndAfter, toOptions, toSize } from '../support/range.js';
import { Feed } from './feed.js';
import { iterate, patchIteratorHelpers } from './iterate.js';
import { isEmittingEnd, Rewindable } from './rewindable.js';
import { SeekSource } from './source.js';

/** The options of a seeking stream. */
export interface ReadStreamOptions extends ReadRangeOptions {
  /** An open file to read instead of opening the path. */
  fd?: number | FileHandle | null | undefined;
  /** As in `fs.open`. Default: `'r'`. */
  flags?: OpenMode | undefined;
  /** As in `fs.open`. Default: `0o666`. */
  mode?: number | undefined;
  /** Close the file, or release the slicer, at the end and on an error. Default: `true`. */
  autoClose?: boolean | undefined;
  /** The last byte: inclusive, as in `fs.ReadStream`. Default: no bound. */
  end?: number | undefined;
  /** The size of each read. Default: 64 KiB. */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Positions still count bytes. Default: yield Buffers. */
  encoding?: BufferEncoding | null | undefined;
}

const kFeed: unique symbol = Symbol('feed');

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
  declare bytesRead: number;
  /** The descriptor while the file is open. Otherwise, and over a slicer, `null`. */
  readonly fd: number | null = null;

  /** @internal */
  readonly [kFeed]: Feed;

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
    const request = toReadRequest(given, 'stream');
    this.start = request.start;
    this.end = toEndAfter(this.start, given.end);
    const exclusiveRequest = { ...request, end: this.end + 1 };
    const file = new SeekSource(this, source, given.fd, exclusiveRequest, (reason) =>
      this[kFeed].interrupt(reason),
    );
    this.path = file.path;
    if (given.encoding) super.setEncoding(given.encoding);
    this[kFeed] = new Feed(this, file, given.signal);
    this[kFeed].watchSignal();
    if (this.destroyed) return;
    this.open();
    this.read(0);
  }

  /** Whether the file has yet to be opened, or opened again. */
  get pending(): boolean {
    return this.path !== undefined && this.fd === null;
  }

  /** @internal */
  set pending(value: boolean) {
    shadowAccessor(this, 'pending', value);
  }

  /** The position of the next byte that the consumer gets. */
  get readPos(): number {
    return this[kFeed].backlog.syncConsumerPosition(this.readableLength);
  }

  /** Where the next read from the file starts. */
  get filePos(): number {
    return this[kFeed].backlog.filePos;
  }

  /** Moves to `position`, from `start` to `end`. After `'end'` or `close()`, reads again. */
  seek(position: number): void {
    if (typeof position !== 'number') throw wrongType('position', 'a number', position);
    const target = toCount('position', position, this.start);
    if (target > this.end) throw outOfRange('position', `at most "end" (${this.end})`, position);
    if (this[kFeed].hasFailedPermanently) throw streamDestroyed();
    // This check stops a listener that rewinds at each 'end' from looping on an empty file.
    if (!(isEmittingEnd(this) && target === this.readPos)) this[kFeed].seek(target);
  }

  /** Opens the file unless it is open. The constructor and `seek()` do so on their own. */
  open(callback?: (error: Error | null, fd?: number) => void): void {
    if (this[kFeed].hasFailedPermanently)
      return void callInMicrotask(callback ?? ignore, streamDestroyed());
    this[kFeed].open((error) => {
      // As in fs-readstream-seek, a stream starts to fill its buffer as soon as its file is open.
      if (!this[kFeed].hasStartedReading && !this.destroyed) this.read(0);
      callback?.(error, this.fd ?? undefined);
    });
  }

  /**
   * Stops the stream, and closes the file whatever `autoClose` says. A slicer is released but not
   * closed.
   */
  close(callback?: (error: Error | null) => void): void {
    toCallback(this[kFeed].source.close(true), (error) =>
      callback ? callback(error) : error && this.emit('error', error),
    );
    this.destroy();
  }

  /** @internal */
  override setEncoding(encoding: BufferEncoding): this {
    const { readPos: position, [kFeed]: feed } = this;
    super.setEncoding(encoding);
    if (this.readable) feed.reset(position, feed.backlog.bytesFrom(position));
    return this;
  }

  /** @internal */
  override iterator(options?: { destroyOnReturn?: boolean }): NodeJS.AsyncIterator<unknown> {
    return iterate(this, toOptions(options).destroyOnReturn !== false);
  }

  /** @internal */
  override [Symbol.asyncIterator](): NodeJS.AsyncIterator<unknown> {
    return iterate(this, true);
  }

  /** @internal */
  override destroy(error?: Error): this {
    const { source } = this[kFeed];
    // `open()` may have opened the file again since the stream was first destroyed.
    if (this.destroyed) source.close(source.openedHere && this.autoClose).catch(ignore);
    return super.destroy(error);
  }

  /** @internal */
  override _read(size: number): void {
    this[kFeed].read(size);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    // Without `autoClose`, an fd that the caller gave always stays open. An fd that the stream
    // opened stays open only if the stream has failed.
    const closeFile = this.autoClose || (!error && this[kFeed].source.openedHere);
    this[kFeed].stop(closeFile, Boolean(error), (closeError) => callback(error ?? closeError));
  }
}

patchIteratorHelpers(ReadStream.prototype, true);
exposeFields(ReadStream, ['bytesRead'], (stream) => stream[kFeed]);
