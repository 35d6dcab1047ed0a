import { QueuedSlicer, refuseWrites, setUpQueue } from './queued-slicer.js';
import { readerSource } from './remote/calls.js';
import type { Reader } from './remote/reader.js';
import { Remote } from './remote/remote.js';
import type { RemoteSource } from './remote/transport.js';
import { kInspectFields } from './slicer.js';
import { ConcurrentQueue, Queue } from './storage/queue.js';
import { kSource } from './storage/source.js';
import { unsupported } from './support/errors.js';
import { toOptions, toSize } from './support/range.js';

/**
 * `openUrl()` passes its source under this key, in place of a reader.
 * @internal
 */
export const kRemoteSource: unique symbol = Symbol('remote source');

/** The options of `createFromReader()`. */
export interface ReaderSlicerOptions {
  /** Call the reader's `close()` when the reference count returns to 0. Default: `false`. */
  autoClose?: boolean | undefined;
  /** Cache small reads, and prefetch for sequential ones. Default: `true`. */
  readAhead?: boolean | undefined;
  /** The most calls of the reader's `read()` that are in flight at once. Default: 1. */
  concurrency?: number | undefined;
}

/**
 * Shares the caller's reader as an `FdSlicer` shares a descriptor, by default one call at a time.
 * Writing fails with `EROFS`.
 */
export class ReaderSlicer extends QueuedSlicer {
  constructor(reader: Reader, options?: ReaderSlicerOptions);
  /** @internal */
  constructor(reader: { [kRemoteSource]: RemoteSource }, options: ReaderSlicerOptions);
  constructor(reader: Reader | { [kRemoteSource]: RemoteSource }, options?: ReaderSlicerOptions) {
    super();
    const given: ReaderSlicerOptions & { detectChanges?: unknown } = toOptions(options);
    // Ignoring this option would leave the caller believing that changes are detected.
    if (given.detectChanges) throw unsupported('only the reader can detect a change', 'open');
    const concurrency = toSize('concurrency', given.concurrency ?? 1);
    const { autoClose } = given;
    const source =
      (reader as { [kRemoteSource]?: RemoteSource })?.[kRemoteSource] ??
      readerSource(reader as Reader);
    const resource = { close: () => storage.close(), refuse: refuseWrites };
    const queue = concurrency > 1 ? new ConcurrentQueue() : new Queue();
    const lifetime = setUpQueue(this, { autoClose }, resource, queue);
    const storage: Remote = new Remote(
      source,
      concurrency,
      given.readAhead ?? true,
      lifetime.pacer,
    );
    this[kSource] = { storage, lifetime };
  }

  /** @internal */
  override [kInspectFields](): object {
    return { size: this[kSource].storage.limit, autoClose: this.autoClose };
  }
}

/** A read-only slicer over anything that can be read at a position. */
export function createFromReader(reader: Reader, options?: ReaderSlicerOptions): ReaderSlicer {
  return new ReaderSlicer(reader, options);
}
