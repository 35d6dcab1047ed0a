import { Lifetime } from '../storage/lifetime.js';
import { kState } from '../streams/common.js';
import { WriteStream as SliceWriteStream } from '../streams/write-stream.js';
import { type Done, toCallback } from '../support/async.js';
import { wrongType } from '../support/errors.js';
import { bindContext, os } from '../support/host.js';
import { exposeFields } from '../support/members.js';
import { toCount } from '../support/range.js';
import { kReaders, ReadStream, type ReadStreamOptions } from './read-stream.js';
import { Readers } from './readers.js';
import { Spool } from './spool.js';

/** The options of a capacitor. */
export interface WriteStreamOptions {
  /** How many bytes may wait before `write()` returns `false`. Default: Node's own. */
  highWaterMark?: number | undefined;
  /** The encoding of strings that come without one. Default: `'utf8'`. */
  defaultEncoding?: BufferEncoding | undefined;
  /** Returns the folder for the file. Default: `os.tmpdir`. */
  tmpdir?: (() => string) | undefined;
  /** The most bytes to hold in memory without creating a file. Default: 64 KiB. */
  memoryLimit?: number | undefined;
}

/** Spools a finite stream for any number of readers, during and after the writing. */
export class WriteStream extends SliceWriteStream {
  /** @internal */
  readonly [kReaders]: Readers;

  constructor(options?: WriteStreamOptions) {
    const { highWaterMark, defaultEncoding, tmpdir, memoryLimit } = options ?? {};
    const folder = tmpdir ?? os.tmpdir;
    if (typeof folder !== 'function') throw wrongType('tmpdir', 'a function', tmpdir);
    const finiteLimit = memoryLimit === Infinity ? Number.MAX_SAFE_INTEGER : memoryLimit;
    // Tasks need no queue, because there is only one writer, and readers never read a part of the
    // file that is still being written.
    const lifetime = new Lifetime({ schedule: (task) => task(), free: () => storage.free() });
    const storage: Spool = new Spool(
      toCount('memoryLimit', finiteLimit ?? 64 * 1024),
      folder,
      lifetime.pacer,
    );
    const source = { storage, lifetime };
    const offsets = { start: 0, endOffset: 0, pos: 0, bytesWritten: 0 };
    super(source, { highWaterMark, defaultEncoding, autoDestroy: false }, offsets);
    const free = bindContext(() => super.destroy());
    this[kReaders] = new Readers(this, source, free);
    this.on('finish', () => storage.finish());
  }

  /**
   * Creates an independent reader, from byte 0 or `start`. Throws after `release()` or `destroy()`.
   */
  createReadStream(options?: ReadStreamOptions): ReadStream {
    return new ReadStream(this, options);
  }

  /** Frees the storage once the attached readers are done. */
  release(): void {
    this[kReaders].release('release');
  }

  /**
   * With an error, this fails the open readers. With no error, it acts as `release()` if `end()`
   * has been called. Otherwise it abandons the upload, and readers that are waiting for bytes close
   * with no `'end'`.
   */
  override destroy(error?: Error | null): this {
    if (error || !this.writableEnded) return super.destroy(error ?? undefined);
    this[kReaders].release('destroy');
    return this;
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    this[kReaders].destroyAll(error ?? undefined);
    const { lifetime } = this[kState].source;
    super._destroy(error, (failure) =>
      toCallback(lifetime.closeWithoutInterrupting(), (closeError) =>
        callback(failure ?? closeError),
      ),
    );
  }
}

exposeFields(
  WriteStream,
  ['start', 'endOffset', 'pos', 'bytesWritten'],
  (writer) => writer[kState].offsets,
);
