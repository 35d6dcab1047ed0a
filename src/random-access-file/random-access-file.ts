import { EventEmitter } from 'node:events';
import fs, { type Stats } from 'node:fs';
import { readStream, writeStream } from '../compat/streams.js';
import { fill, orThrow, writeAll } from '../storage/storage.js';
import type { ReadStream, ReadStreamOptions } from '../streams/read-stream.js';
import type { WriteStream, WriteStreamOptions } from '../streams/write-stream.js';
import { type Done, ignore, soon, toCallback, toPromise } from '../support/async.js';
import { toBuffer } from '../support/buffers.js';
import { partialRead, wrongType } from '../support/errors.js';
import { toCount } from '../support/range.js';
import { accessMode, confine, remove } from './disk.js';
import { erase } from './erase.js';
import { closedError, LazyFile } from './lazy-file.js';
import type { RandomAccessFileOptions } from './options.js';
import { Pool } from './pool.js';

/** Gets an error, or `null` and the result. */
export type Callback<T = void> = (error: NodeJS.ErrnoException | null, value?: T) => void;

/**
 * Reads and writes pieces of a file, which is opened when first needed. Calls that don't overlap run
 * side by side, and all are answered in order. One that fails with no callback emits `'error'`.
 */
export class RandomAccessFile extends EventEmitter {
  /** The file's path. */
  readonly filename: string;
  /** The option `directory`. */
  readonly directory: string | null;
  /** The access flags that the file is opened with. */
  readonly mode: number;
  /** These five say that the methods exist, as `random-access-storage` has it. */
  readonly readable: boolean = true;
  readonly writable: boolean = true;
  readonly deletable: boolean = true;
  readonly truncatable: boolean = true;
  readonly statable: boolean = true;
  /** The descriptor while the file is open, and 0 otherwise. */
  fd = 0;
  /** Whether the file has ever been opened. */
  opened = false;
  /** Whether the file is closed until the next call. */
  suspended = false;
  /** Whether anything has set out to change the file. */
  writing = false;
  /** Whether `close()` or `unlink()` has closed the file. */
  closed = false;
  /** Whether `unlink()` has removed the file. */
  unlinked = false;

  /** @internal */
  private readonly _lazy: LazyFile;
  /** @internal */
  private _closing: Promise<void> | undefined;
  /** @internal */
  private _unlinking: Promise<void> | undefined;

  /** A bound on open files, for the option `pool`. */
  static createPool(maxSize: number): Pool<RandomAccessFile> {
    return new Pool(maxSize);
  }

  constructor(name: string, options?: RandomAccessFileOptions) {
    super();
    if (typeof name !== 'string') throw wrongType('name', 'a string', name);
    this.directory = options?.directory || null;
    this.filename = this.directory ? confine(this.directory, name) : name;
    this.mode = accessMode(options ?? {});
    this._lazy = new LazyFile(this, { ...options });
  }

  /** Opens the file now. Only a write, or the option `size` or `truncate`, creates it. */
  open(callback?: Callback): void {
    // No bytes are at stake, and the next call meets the same error.
    this._begin('open', callback ?? ignore, (done) =>
      this._lazy.alone(false, async () => {}, done),
    );
  }

  /** Reads exactly `length` bytes, or fails with `EPARTIALREAD`. */
  read(offset: number, length: number, callback: Callback<Buffer>): void {
    this._begin('read', callback, (done) => {
      const start = toCount('offset', offset);
      const end = start + toCount('length', length);
      this._lazy.run('read', start, end, () => readAll(this._lazy, start, end), done);
    });
  }

  /** Writes all of `data`. */
  write(offset: number, data: NodeJS.ArrayBufferView, callback?: Callback): void {
    this._begin('write', callback, (done) => {
      const bytes = toBuffer('data', data);
      const start = toCount('offset', offset);
      const end = toCount('offset + length', start + bytes.length);
      const write = () => writeAll(this._lazy.storage, [bytes], start).then(orThrow);
      this._lazy.run('write', start, end, write, done);
    });
  }

  /** Zeroes a range without growing the file. A `length` of `Infinity` cuts the file there. */
  del(offset: number, length: number, callback?: Callback): void {
    this._begin('write', callback, (done) => {
      const start = toCount('offset', offset);
      const count = length === Infinity ? length : toCount('length', length);
      const erasing = () => erase(this._lazy, start, count);
      if (count === Infinity) this._lazy.alone(true, erasing, done);
      else this._lazy.run('del', start, start + count, erasing, done);
    });
  }

  /** Sets the file's length. */
  truncate(offset: number, callback?: Callback): void {
    this._begin('ftruncate', callback, (done) => {
      const size = toCount('offset', offset);
      const cut = () => toPromise((next) => fs.ftruncate(this.fd, size, next));
      this._lazy.alone(true, cut, done);
    });
  }

  /** Gets the file's `fs.Stats`. */
  stat(callback: Callback<Stats>): void {
    this._begin('fstat', callback, (done) =>
      this._lazy.alone(false, this._lazy.descriptor.stat, done),
    );
  }

  /** Closes the fd until the next call needs it. */
  suspend(callback?: Callback): void {
    if (this._closing) toCallback(this._closing.catch(ignore), this._orEmit(callback));
    else this._lazy.suspend(this._orEmit(callback));
  }

  /** Closes for good, after the queued calls and the write streams that were ended. */
  close(callback?: Callback): void {
    toCallback(this._close(), this._orEmit(callback));
  }

  /** Closes the file and removes it. */
  unlink(callback?: Callback): void {
    const top = (this._lazy.options.rmdir && this.directory) || undefined;
    this._unlinking ??= this._close()
      .finally(async () => {
        await remove(this.filename, top);
        this._lazy.mark('unlinked', true, 'unlink');
      })
      .catch((error) => {
        // So that it can be tried again.
        if (!this.unlinked) this._unlinking = undefined;
        throw error;
      });
    toCallback(this._unlinking, this._orEmit(callback));
  }

  /** A Readable over a range of the file, as on a slicer: `end` is exclusive. */
  createReadStream(options?: ReadStreamOptions): ReadStream {
    return readStream(this._lazy, options ?? {});
  }

  /** A Writable over a range of the file, as on a slicer. */
  createWriteStream(options?: WriteStreamOptions): WriteStream {
    return writeStream(this._lazy, options ?? {});
  }

  /** @internal */
  private _close(): Promise<void> {
    const lazy = this._lazy;
    this._closing ??= lazy.lifetime.close().finally(() => lazy.mark('closed', true, 'close'));
    return this._closing;
  }

  /**
   * Every failure goes to the callback, later: bad arguments and calls after a close too.
   * @internal
   */
  private _begin<T>(
    syscall: string,
    callback: Callback<T> | undefined,
    start: (done: Done<T>) => void,
  ): void {
    const done = this._orEmit(callback);
    try {
      if (this._closing) toCallback(this._closing, () => done(closedError(syscall)));
      else start(done);
    } catch (error) {
      soon(done, error as Error);
    }
  }

  /** @internal */
  private _orEmit<T>(callback: Callback<T> | undefined): Callback<T> {
    if (typeof callback === 'function') return callback;
    if (callback) throw wrongType('callback', 'a function', callback);
    return (error) => error && this.emit('error', error);
  }
}

async function readAll(lazy: LazyFile, start: number, end: number): Promise<Buffer> {
  const buffer = (lazy.options.alloc ?? Buffer.allocUnsafe)(end - start);
  const whole = toBuffer('alloc()', buffer);
  const target = whole.length === end - start ? whole : whole.subarray(0, end - start);
  let count = await lazy.storage.read(target, start);
  if (count > 0 && count < target.length) {
    count += await fill(lazy.storage, target.subarray(count), start + count);
  }
  if (start + count === end) return buffer;
  const missing = { path: lazy.file.filename, offset: start + count, size: end - start - count };
  throw Object.assign(partialRead(start + count, end), missing);
}
