import { streamDestroyed } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import { LinkedList } from '../support/linked-list.js';

/** What a storage has prefetched for one reader. */
export interface Prefetched {
  /** The cursor has moved, and `remaining` bytes of its range are left. */
  setRemaining(remaining: number): void;
  /** The reader wants none of these bytes any more. */
  release(): void;
}

/**
 * What a storage may know of the cursor behind a read. The remote storage uses it to prefetch for
 * the range and to abort calls, and a concatenation passes it on to its members. A storage may
 * ignore the session, and then a cursor that is stopped waits for the read in flight. A session
 * holds no position, so a wrapper that shifts positions can pass it on unchanged. Two storages must
 * not share one, because `prefetched` belongs to one of them.
 */
export class ReadSession {
  /** How many bytes of the reader's range follow those of the current read. */
  bytesAfter = 0;
  /** Whether the reader has stopped or moved. A read in flight may then reject at once. */
  isCancelled = false;
  /** Whether the reader would take a part of a read, rather than wait long for all of it. */
  acceptsPartial = false;
  /**
   * The storage sets this if its last read returned such a part, whose short count doesn't mean
   * that the data has ended.
   */
  wasPartial = false;
  private listeners: LinkedList<() => void> | undefined = undefined;

  /** @param prefetched The storage sets this, and finds it again at the reader's next read. */
  constructor(public prefetched: Prefetched | undefined = undefined) {}

  /** Calls `listener` at each later `cancel()`. Returns the function that removes it. */
  onCancel(listener: () => void): () => void {
    this.listeners ??= new LinkedList();
    const link = this.listeners.push(listener);
    return () => link.remove();
  }

  /** Settles as `work` does, but rejects at a cancellation, unless `mustFinish()` says otherwise. */
  unlessCancelled<T>(work: Promise<T>, mustFinish?: () => boolean): Promise<T> {
    return new NativePromise((resolve, reject) => {
      const giveUp = (): unknown => mustFinish?.() || reject(streamDestroyed());
      if (this.isCancelled) giveUp();
      void work.then(resolve, reject).then(this.onCancel(giveUp));
    });
  }

  cancel(): void {
    this.isCancelled = true;
    this.listeners?.forEach((listener) => void listener());
  }
}
