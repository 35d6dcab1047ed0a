import type { FileHandle } from 'node:fs/promises';
import { ignore } from './async.js';
import { outOfRange, usedAfterClose, wrongType } from './errors.js';
import { FdStore } from './fd-store.js';
import { Region } from './region.js';
import { RootSlicer } from './root-slicer.js';
import type { Slice } from './slice.js';
import { kRegion } from './slicer.js';

/** The options of `open()`. */
export interface OpenOptions {
  /**
   * Serve small reads from a cache of at most 1 MiB. For files that others don't change while they
   * are open, such as archives. Default: `false`.
   */
  readAhead?: boolean | undefined;
  /**
   * Fail a stream, `bytes()` or `chunks()` with `ECHANGED`, before its last bytes, if the file's
   * size or modification time is not what it was at the start. Default: `false`.
   */
  detectChanges?: boolean | undefined;
}

/** The options of `createFromFd()`. */
export interface FdSlicerOptions extends OpenOptions {
  /** Close the fd when the reference count returns to 0. Default: `false`. */
  autoClose?: boolean | undefined;
}

const MAX_FD = 2 ** 31 - 1;

/**
 * Shares one file descriptor among any number of streams and calls, one operation at a time.
 * Emits `'close'` once it has closed the fd, or `'error'` if that failed.
 */
export class FdSlicer extends RootSlicer {
  /** The descriptor's number. */
  fd: number;
  /** Whether the fd closes when the reference count returns to 0. */
  autoClose: boolean;
  /** @internal */
  readonly [kRegion]: Region;
  readonly #views = new Set<Slice>();
  #closeCalled = false;

  constructor(file: number | FileHandle, options?: FdSlicerOptions) {
    super();
    this.fd = toFd(file);
    this.autoClose = Boolean(options?.autoClose);
    const store = new FdStore(this, {
      handle: typeof file === 'number' ? undefined : file,
      readAhead: options?.readAhead,
      detectChanges: options?.detectChanges,
      onClosed: (error) => this.#announce(error),
    });
    this[kRegion] = new Region(store);
  }

  override unref(): void {
    super.unref();
    // A failure to close is emitted. Streams that a stray `unref()` leaves behind get `EBADF`.
    if (this.refCount === 0 && this.autoClose) {
      this[kRegion].store.close(usedAfterClose).catch(ignore);
    }
  }

  override close(): Promise<void> {
    this.#closeCalled = true;
    return super.close();
  }

  /** @internal */
  override relayTo(view: Slice, listening: boolean): void {
    if (listening) this.#views.add(view);
    else this.#views.delete(view);
  }

  #announce(error: Error | null): void {
    const everyone = [this, ...this.#views];
    this.#views.clear();
    if (!error) {
      for (const emitter of everyone) emitter.emit('close');
      return;
    }
    const listening = everyone.filter((emitter) => emitter.listenerCount('error') > 0);
    // With no listener and no `close()` to reject, this throws, as any unhandled 'error' does.
    if (listening.length === 0 && !this.#closeCalled) this.emit('error', error);
    for (const emitter of listening) emitter.emit('error', error);
  }
}

function toFd(file: number | FileHandle): number {
  if (typeof file === 'number') {
    if (Number.isInteger(file) && file >= 0 && file <= MAX_FD) return file;
    throw outOfRange('fd', `an integer from 0 to ${MAX_FD}`, file);
  }
  // `fs.promises` does not export the class. A stream has an `fd` and a `close` too, but no `stat`.
  if (typeof file?.fd !== 'number' || typeof file.stat !== 'function') {
    throw wrongType('fd', 'a number or a FileHandle', file);
  }
  if (file.fd === -1) throw usedAfterClose();
  return file.fd;
}
