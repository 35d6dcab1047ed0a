import type { FdSlicerOptions } from './fd-slicer.js';
import { QueuedSlicer, setUpQueue } from './queued-slicer.js';
import { kShown } from './slicer.js';
import { type Reader, Remote } from './storage/remote.js';
import { kSource } from './storage/source.js';
import { readOnly, unsupported } from './support/errors.js';
import { toOptions } from './support/range.js';

/** The options of `createFromReader()`. */
export interface ReaderSlicerOptions {
  /** Call the reader's `close()` when the reference count returns to 0. Default: `false`. */
  autoClose?: boolean | undefined;
  /** Serve small reads from a cache of at most 1 MiB. Default: `true`. */
  readAhead?: boolean | undefined;
}

/**
 * Shares the caller's reader as an `FdSlicer` shares a descriptor, one call at a time. Writing fails
 * with `EROFS`.
 */
export class ReaderSlicer extends QueuedSlicer {
  constructor(reader: Reader, options?: ReaderSlicerOptions) {
    super();
    const given: FdSlicerOptions = toOptions(options);
    // To ignore it would leave the caller believing that changes are noticed.
    if (given.detectChanges) throw unsupported('only the reader can detect a change', 'open');
    const storage = new Remote(reader, given.readAhead ?? true);
    const lifetime = setUpQueue(this, given, {
      close: () => storage.close(),
      refuse: (syscall) => (syscall === 'write' ? readOnly() : undefined),
    });
    this[kSource] = { storage, lifetime };
  }

  /** @internal */
  override [kShown](): object {
    return { size: this[kSource].storage.limit, autoClose: this.autoClose };
  }
}

/** A read-only slicer over anything that can be read at a position. */
export function createFromReader(reader: Reader, options?: ReaderSlicerOptions): ReaderSlicer {
  return new ReaderSlicer(reader, options);
}
