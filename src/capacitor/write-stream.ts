import os from 'node:os';
import { Lifetime } from '../storage/lifetime.js';
import type { Source } from '../storage/source.js';
import { kState } from '../streams/options.js';
import { WriteStream as SliceWriteStream } from '../streams/write-stream.js';
import { type Done, toCallback } from '../support/async.js';
import { wrongType } from '../support/errors.js';
import { toCount } from '../support/range.js';
import { ReadAfterDestroyedError, ReadAfterReleasedError } from './errors.js';
import { ReadStream, type ReadStreamOptions } from './read-stream.js';
import { Spool } from './spool.js';

/** The options of a capacitor. */
export interface WriteStreamOptions {
  /** How many bytes may wait before `write()` returns `false`. Default: Node's own. */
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
  /** @internal */
  private readonly _readers = new Set<ReadStream>();
  /**
   * The call by which the owner let go.
   * @internal
   */
  private _givenUp: 'release' | 'destroy' | undefined;

  constructor(options?: WriteStreamOptions) {
    const { highWaterMark, defaultEncoding, tmpdir, memoryLimit } = options ?? {};
    const folder = tmpdir ?? os.tmpdir;
    if (typeof folder !== 'function') throw wrongType('tmpdir', 'a function', tmpdir);
    const inMemory = memoryLimit === Infinity ? Number.MAX_SAFE_INTEGER : memoryLimit;
    const storage = new Spool(toCount('memoryLimit', inMemory ?? 64 * 1024), folder);
    // No queue: there is one writer, and the readers touch only what it has finished with.
    const lifetime = new Lifetime({ schedule: (task) => task(), free: () => storage.free() });
    super({ storage, lifetime }, { highWaterMark, defaultEncoding, autoDestroy: false });
    this.on('finish', () => storage.finish());
  }

  /** A reader of its own, from byte 0 or `start`. Throws after `release()` or `destroy()`. */
  createReadStream(options?: ReadStreamOptions): ReadStream {
    return new ReadStream(this, options);
  }

  /** Frees the storage once the attached readers are done. */
  release(): void {
    if (!this.destroyed) this._givenUp ??= 'release';
    this._freeIfUnused();
  }

  /**
   * With an error, fails every reader. Without one, acts as `release()` after `end()`, and before
   * `end()` abandons the upload: readers close and never see `'end'`.
   */
  override destroy(error?: Error | null): this {
    if (error || !this.writableEnded) return super.destroy(error ?? undefined);
    this._givenUp ??= 'destroy';
    this._freeIfUnused();
    return this;
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    for (const reader of this._readers) reader.destroy(error ?? undefined);
    const { lifetime } = this[kState].source;
    super._destroy(error, () =>
      toCallback(lifetime.closeQuietly(), (closeError) => callback(error ?? closeError)),
    );
  }

  /** @internal */
  _sourceForReader(): Source & { storage: Spool } {
    if (this._givenUp === 'release') {
      throw new ReadAfterReleasedError('This capacitor was released, so it takes no new readers');
    }
    if (this._givenUp || this.destroyed) {
      throw new ReadAfterDestroyedError(
        'This capacitor was destroyed, so it takes no new readers',
        this.errored ? { cause: this.errored } : undefined,
      );
    }
    return this[kState].source as Source & { storage: Spool };
  }

  /** @internal */
  _attach(reader: ReadStream): void {
    this._readers.add(reader);
    reader.once('close', () => {
      this._readers.delete(reader);
      this._freeIfUnused();
    });
  }

  /** @internal */
  private _freeIfUnused(): void {
    if (!this._givenUp || this._readers.size > 0 || this.destroyed) return;
    // Whoever ended the stream is still owed its 'finish'.
    if (this.writableEnded && !this.writableFinished) this.once('finish', () => super.destroy());
    else super.destroy();
  }
}
