import os from 'node:os';
import { type Done, settle } from '../async.js';
import { wrongType } from '../errors.js';
import { toCount } from '../range.js';
import { WriteStream as SliceWriteStream } from '../write-stream.js';
import { ReadAfterDestroyedError, ReadAfterReleasedError } from './errors.js';
import { ReadStream, type ReadStreamOptions } from './read-stream.js';
import { Spool } from './spool.js';

/** The options of a capacitor. */
export interface WriteStreamOptions {
  /** How many bytes may wait before `write()` returns `false`. Default: 1 MiB. */
  highWaterMark?: number | undefined;
  /** The encoding of strings that come without one. Default: `'utf8'`. */
  defaultEncoding?: BufferEncoding | undefined;
  /** Returns the folder for the file. Default: `os.tmpdir`. */
  tmpdir?: (() => string) | undefined;
  /** Up to this many bytes, no file is made. Default: 64 KiB. */
  memoryLimit?: number | undefined;
}

/** Spools a finite stream for any number of readers, during and after the writing. */
export class WriteStream extends SliceWriteStream {
  readonly #spool: Spool;
  readonly #readers = new Set<ReadStream>();
  /** The call by which the owner let go. */
  #givenUp: 'release' | 'destroy' | undefined;

  constructor(options?: WriteStreamOptions) {
    const { highWaterMark, defaultEncoding, tmpdir, memoryLimit } = options ?? {};
    const folder = tmpdir ?? os.tmpdir;
    if (typeof folder !== 'function') throw wrongType('tmpdir', 'a function', tmpdir);
    const inMemory = memoryLimit === Infinity ? Number.MAX_SAFE_INTEGER : memoryLimit;
    const spool = new Spool(toCount('memoryLimit', inMemory ?? 64 * 1024), folder);
    super(spool, { highWaterMark, defaultEncoding, autoDestroy: false });
    this.#spool = spool;
  }

  /** A reader of its own, from byte 0 or `start`. Throws after `release()` or `destroy()`. */
  createReadStream(options?: ReadStreamOptions): ReadStream {
    return new ReadStream(this, options);
  }

  /** Frees the storage once the attached readers are done. */
  release(): void {
    this.#giveUp('release');
  }

  /**
   * With an error, fails every reader. Without one, acts as `release()` after `end()`, and before
   * `end()` abandons the upload: readers close and never see `'end'`.
   */
  override destroy(error?: Error | null): this {
    if (error || !this.writableEnded) return super.destroy(error ?? undefined);
    this.#giveUp('destroy');
    return this;
  }

  /** @internal */
  override _final(callback: Done): void {
    callback();
    this.#spool.finish();
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    for (const reader of this.#readers) reader.destroy(error ?? undefined);
    super._destroy(error, () => {
      settle(this.#spool.free(), (closeError) => callback(error ?? closeError));
    });
  }

  /** @internal */
  spoolForReader(): Spool {
    if (this.#givenUp === 'release') {
      throw new ReadAfterReleasedError('This capacitor was released, so it takes no new readers');
    }
    if (this.#givenUp || this.destroyed) {
      throw new ReadAfterDestroyedError(
        'This capacitor was destroyed, so it takes no new readers',
        this.errored ? { cause: this.errored } : undefined,
      );
    }
    return this.#spool;
  }

  /** @internal */
  attachReader(reader: ReadStream): void {
    this.#readers.add(reader);
  }

  /** @internal */
  detachReader(reader: ReadStream): void {
    this.#readers.delete(reader);
    this.#spool.wake(reader);
    this.#freeIfUnused();
  }

  #giveUp(how: 'release' | 'destroy'): void {
    if (this.#givenUp || this.destroyed) return;
    this.#givenUp = how;
    this.#freeIfUnused();
  }

  #freeIfUnused(): void {
    if (!this.#givenUp || this.#readers.size > 0) return;
    // Whoever ended the stream is still owed its 'finish'.
    if (this.writableEnded && !this.writableFinished) this.once('finish', () => super.destroy());
    else super.destroy();
  }
}
