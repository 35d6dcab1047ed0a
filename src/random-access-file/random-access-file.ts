import type { Stats } from 'node:fs';
import { QUEUED_IO } from '../compat/io-strategy.js';
import type { ReadStream, ReadStreamOptions } from '../streams/read-stream.js';
import type { WriteStream, WriteStreamOptions } from '../streams/write-stream.js';
import { type Done, ignore, toPromise } from '../support/async.js';
import { toBuffer } from '../support/buffers.js';
import { wrongType } from '../support/errors.js';
import { EventEmitter, fs, isPath } from '../support/host.js';
import { toCount, toOptions } from '../support/range.js';
import { toLength, toReadOffset, toWriteOffset } from './arguments.js';
import { accessMode, confine } from './disk.js';
import { erase } from './erase.js';
import { closedError, LazyFile, toWork } from './lazy-file.js';
import { type RandomAccessFileOptions, toFileOptions } from './options.js';
import { Pool } from './pool.js';
import { Shutdown } from './shutdown.js';
import { atOwnPosition, read, tryDirectRead, write } from './transfer.js';
import { OpeningWriteStream } from './write-stream.js';

/** Receives an error, or `null` and the result. */
export type Callback<T = void> = (error: NodeJS.ErrnoException | null, value?: T) => void;

const kInner: unique symbol = Symbol('inner');

/**
 * Reads and writes at any offset of a file, which is opened when it is first needed. Calls that don't
 * overlap run concurrently, and all are answered in order. A call that fails with no callback emits
 * `'error'`.
 */
export class RandomAccessFile extends EventEmitter {
  /** The file's path. */
  readonly filename: string;
  /** The option `directory`. */
  readonly directory: string | null;
  /** The access flags that the file is opened with. */
  readonly mode: number;
  /**
   * As in `random-access-storage`, these five flags say only that the methods exist, whatever the
   * options.
   */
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
  /** Whether any call that may change the file has been made. */
  writing = false;
  /** Whether `close()` or `unlink()` has closed the file. */
  closed = false;
  /** Whether `unlink()` has removed the file. */
  unlinked = false;

  /** @internal */
  readonly [kInner]: { readonly lazy: LazyFile; shutdown: Shutdown | undefined };

  /** Creates a limit on the number of open files, for the option `pool`. */
  static createPool(maxSize: number): Pool<RandomAccessFile> {
    return new Pool(maxSize);
  }

  constructor(name: string, options?: RandomAccessFileOptions) {
    super();
    if (!isPath(name)) throw wrongType('name', 'a path', name);
    const given = toFileOptions(options);
    this.directory = given.directory || null;
    this.filename = this.directory ? confine(this.directory, name) : name;
    this.mode = accessMode(given);
    this[kInner] = { lazy: new LazyFile(this, given), shutdown: undefined };
  }

  /** Opens the file now. That creates a missing file only with the option `size` or `truncate`. */
  open(callback?: Callback): void {
    // Without a callback a failure is ignored, since no data is lost and the next call gets the
    // same error.
    startCall(this, 'open', callback ?? ignore, (lazy, done) =>
      lazy.runExclusive(false, async () => {}, done),
    );
  }

  /** Reads exactly `length` bytes, or fails with `EPARTIALREAD`. */
  read(offset: number, length: number, callback: Callback<Buffer>): void {
    const inner = this[kInner];
    const mayTakeFastPath = !inner.shutdown && typeof callback === 'function';
    if (mayTakeFastPath && tryDirectRead(inner.lazy, offset, length, callback)) return;
    startCall(this, 'read', callback, (lazy, done) => {
      const count = toCount('length', length);
      const start = count === 0 ? 0 : toReadOffset(offset);
      if (start === null) {
        const work = atOwnPosition<Buffer>(lazy, count, (at, next) => read(lazy, at, count, next));
        return lazy.run('exclusive', 0, 0, work, done, false);
      }
      lazy.run('read', start, start + count, (finish) => read(lazy, start, count, finish), done);
    });
  }

  /** Writes all of `data`. */
  write(offset: number, data: NodeJS.ArrayBufferView, callback?: Callback): void {
    startCall(this, 'write', callback, (lazy, done) => {
      const bytes = toBuffer('data', data);
      const start = toWriteOffset(offset);
      if (start === null) {
        const work = atOwnPosition<void>(lazy, bytes.length, (at, next) =>
          write(lazy, at, bytes, next),
        );
        return lazy.run('exclusive', 0, 0, work, done);
      }
      const end = toCount('offset + length', start + bytes.length);
      lazy.run('write', start, end, (finish) => write(lazy, start, bytes, finish), done);
    });
  }

  /**
   * Zeroes a range without growing the file. A `length` of `Infinity` truncates the file at
   * `offset`.
   */
  del(offset: number, length: number, callback?: Callback): void {
    startCall(this, 'write', callback, (lazy, done) => {
      const count = length === Infinity ? length : toCount('length', length);
      const start = count === Infinity ? toLength(offset) : toCount('offset', offset);
      const erasing = () => erase(lazy, start, count);
      if (count === Infinity) lazy.runExclusive(true, erasing, done);
      else lazy.run('del', start, start + count, toWork(erasing), done);
    });
  }

  /** Sets the file's length. */
  truncate(offset: number, callback?: Callback): void {
    startCall(this, 'ftruncate', callback, (lazy, done) => {
      const size = toLength(offset);
      lazy.runExclusive(true, () => toPromise((next) => fs.ftruncate(this.fd, size, next)), done);
    });
  }

  /** Gets the file's `fs.Stats`. */
  stat(callback: Callback<Stats>): void {
    startCall(this, 'fstat', callback, (lazy, done) =>
      lazy.runExclusive(false, lazy.descriptor.stat, done),
    );
  }

  /** Closes the fd until the next call needs it. */
  suspend(callback?: Callback): void {
    const { lazy, shutdown } = this[kInner];
    if (shutdown) shutdown.answer(callbackOrEmit(this, callback));
    else lazy.suspend(callbackOrEmit(this, callback));
  }

  /** Closes the file permanently, after the queued calls and the write streams that were ended. */
  close(callback?: Callback): void {
    const shutdown = startShutdown(this);
    shutdown.answer(callbackOrEmit(this, callback), shutdown.closing);
  }

  /** Closes the file and removes it. */
  unlink(callback?: Callback): void {
    const top = (this[kInner].lazy.options.rmdir && this.directory) || undefined;
    const shutdown = startShutdown(this);
    shutdown.answer(callbackOrEmit(this, callback), shutdown.unlink(top));
  }

  /** A Readable over a range of the file, as on a slicer: `end` is exclusive. */
  createReadStream(options?: ReadStreamOptions): ReadStream {
    return QUEUED_IO.readStream(this[kInner].lazy, toOptions(options));
  }

  /** A Writable over a range of the file, as on a slicer. */
  createWriteStream(options?: WriteStreamOptions): WriteStream {
    return new OpeningWriteStream(this[kInner].lazy, toOptions(options));
  }
}

function startShutdown(file: RandomAccessFile): Shutdown {
  const inner = file[kInner];
  inner.shutdown ??= new Shutdown(inner.lazy);
  return inner.shutdown;
}

/**
 * Starts a call. Every failure goes to the callback in call order, even a bad argument or a call
 * after `close()`.
 */
function startCall<T>(
  file: RandomAccessFile,
  syscall: string,
  callback: Callback<T> | undefined,
  start: (lazy: LazyFile, done: Done<T>) => void,
): void {
  const { lazy, shutdown } = file[kInner];
  const done = callbackOrEmit(file, callback);
  try {
    if (shutdown) shutdown.answer(() => done(closedError(syscall)));
    else start(lazy, done);
  } catch (error) {
    lazy.refuse(error as Error, done);
  }
}

function callbackOrEmit<T>(file: RandomAccessFile, callback: Callback<T> | undefined): Callback<T> {
  if (typeof callback === 'function') return callback;
  if (callback) throw wrongType('callback', 'a function', callback);
  return (error) => error && file.emit('error', error);
}
