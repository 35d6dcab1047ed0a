import { EventEmitter } from 'node:events';
import type { Stats } from 'node:fs';
import { ignore, settle } from '../async.js';
import { toBuffer } from '../buffers.js';
import { closedUnderStream, wrongType } from '../errors.js';
import { statFd } from '../io.js';
import { toCount } from '../range.js';
import { ReadStream, type ReadStreamOptions } from '../read-stream.js';
import { Region } from '../region.js';
import { WriteStream, type WriteStreamOptions } from '../write-stream.js';
import { accessMode, confine, erase, remove, truncate } from './disk.js';
import { LazyFile } from './lazy-file.js';
import { Merger } from './merger.js';
import type { RandomAccessFileOptions } from './options.js';
import { Pool } from './pool.js';

/** Gets an error, or `null` and the result. */
export type Callback<T = void> = (error: NodeJS.ErrnoException | null, value?: T) => void;

/**
 * Reads and writes pieces of a file, which is opened when first needed. Calls run in order. One
 * that fails and has no callback emits `'error'`.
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
  /** Whether `close()` or `unlink()` has closed the file. */
  closed = false;
  /** Whether `unlink()` has removed the file. */
  unlinked = false;

  readonly #options: RandomAccessFileOptions;
  readonly #file: LazyFile;
  readonly #merger: Merger;
  #closing: Promise<void> | undefined;
  #unlinking: Promise<void> | undefined;

  /** A bound on open files, for the option `pool`. */
  static createPool(maxSize: number): Pool {
    return new Pool(maxSize);
  }

  constructor(name: string, options?: RandomAccessFileOptions) {
    super();
    if (typeof name !== 'string') throw wrongType('name', 'a string', name);
    this.#options = { ...options };
    this.directory = options?.directory || null;
    this.filename = this.directory ? confine(this.directory, name) : name;
    this.mode = accessMode(this.#options);
    this.#file = new LazyFile(this.filename, this.#options, (event) => this.#announce(event));
    this.#merger = new Merger(this.#file);
  }

  /** The descriptor while the file is open, and 0 otherwise. */
  get fd(): number {
    return this.#file.fd ?? 0;
  }

  /** Whether the file has ever been opened. */
  get opened(): boolean {
    return this.#file.opened;
  }

  /** Whether the file is closed until the next call. */
  get suspended(): boolean {
    return this.#file.suspended;
  }

  /** Whether anything has set out to change the file. */
  get writing(): boolean {
    return this.#file.writing;
  }

  /** Opens the file now. Only a write, or the option `size` or `truncate`, creates it. */
  open(callback?: Callback): void {
    // No bytes are at stake, and the next call meets the same error.
    this.#begin(callback ?? ignore, (done) => settle(this.#file.run(ignore), done));
  }

  /** Reads exactly `length` bytes, or fails with `EPARTIALREAD`. */
  read(offset: number, length: number, callback: Callback<Buffer>): void {
    this.#begin(callback, (done) => {
      const position = toCount('offset', offset);
      const count = toCount('length', length);
      const buffer = (this.#options.alloc ?? Buffer.allocUnsafe)(count);
      const target = toBuffer('alloc()', buffer).subarray(0, count);
      this.#merger.add(false, position, target, (error) =>
        error ? done(error) : done(null, buffer),
      );
    });
  }

  /** Writes all of `data`. */
  write(offset: number, data: NodeJS.ArrayBufferView, callback?: Callback): void {
    this.#begin(callback, (done) => {
      const bytes = toBuffer('data', data);
      const position = toCount('offset', offset);
      toCount('offset + length', position + bytes.length);
      this.#merger.add(true, position, bytes, done);
    });
  }

  /** Zeroes a range without growing the file. A `length` of `Infinity` cuts the file there. */
  del(offset: number, length: number, callback?: Callback): void {
    this.#begin(callback, (done) => {
      const start = toCount('offset', offset);
      const count = length === Infinity ? length : toCount('length', length);
      const erasing = this.#file.run(
        (fd) => erase(fd, start, count, this.#options.extensions),
        true,
      );
      settle(erasing, done);
    });
  }

  /** Sets the file's length. */
  truncate(offset: number, callback?: Callback): void {
    this.#begin(callback, (done) => {
      const size = toCount('offset', offset);
      const truncating = this.#file.run((fd) => truncate(fd, size), true);
      settle(truncating, done);
    });
  }

  /** Gets the file's `fs.Stats`. */
  stat(callback: Callback<Stats>): void {
    this.#begin(callback, (done) => settle(this.#file.run(statFd), done));
  }

  /** Closes the fd until the next call needs it. */
  suspend(callback?: Callback): void {
    settle(this.#closing?.catch(ignore) ?? this.#file.suspend(), this.#orEmit(callback));
  }

  /** Closes for good, after the queued calls and the write streams that were ended. */
  close(callback?: Callback): void {
    settle(this.#close(), this.#orEmit(callback));
  }

  /** Closes the file and removes it. */
  unlink(callback?: Callback): void {
    const top = (this.#options.rmdir && this.directory) || undefined;
    this.#unlinking ??= this.#close()
      .finally(async () => {
        await remove(this.filename, top);
        this.unlinked = true;
        this.#announce('unlink');
      })
      .catch((error) => {
        // So that it can be tried again.
        if (!this.unlinked) this.#unlinking = undefined;
        throw error;
      });
    settle(this.#unlinking, this.#orEmit(callback));
  }

  /** A Readable over a range of the file, as on a slicer: `end` is exclusive. */
  createReadStream(options?: ReadStreamOptions): ReadStream {
    return new ReadStream(new Region(this.#file), options ?? {});
  }

  /** A Writable over a range of the file, as on a slicer. */
  createWriteStream(options?: WriteStreamOptions): WriteStream {
    return new WriteStream(new Region(this.#file), options ?? {});
  }

  #close(): Promise<void> {
    this.#closing ??= this.#file.close(closedUnderStream).finally(() => {
      this.closed = true;
      this.#announce('close');
    });
    return this.#closing;
  }

  /** Every failure goes to the callback, later: bad arguments and calls after a close too. */
  #begin<T>(callback: Callback<T> | undefined, start: (done: Callback<T>) => void): void {
    const done = this.#orEmit(callback);
    const refusal = this.#file.refusal();
    if (refusal && this.#closing) {
      settle(this.#closing, () => done(refusal));
      return;
    }
    try {
      start(done);
    } catch (error) {
      process.nextTick(done, error);
    }
  }

  #orEmit<T>(callback: Callback<T> | undefined): Callback<T> {
    if (typeof callback === 'function') return callback;
    if (callback) throw wrongType('callback', 'a function', callback);
    return (error) => error && this.emit('error', error);
  }

  #announce(event: string): void {
    process.nextTick(() => this.emit(event));
  }
}
