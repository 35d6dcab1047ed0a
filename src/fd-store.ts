import type { FileHandle } from 'node:fs/promises';
import { settle } from './async.js';
import { Baseline } from './changes.js';
import { usedAfterClose } from './errors.js';
import { FileStore, type Task } from './file-store.js';
import { closeFd } from './io.js';
import { ReadAhead } from './read-ahead.js';

/** The slicer. Its `fd`, `refCount`, `ref` and `unref` are read at each use: dependents patch them. */
interface Owner {
  readonly fd: number;
  readonly refCount: number;
  ref(): void;
  unref(): void;
}

interface FdStoreOptions {
  handle: FileHandle | undefined;
  readAhead: boolean | undefined;
  detectChanges: boolean | undefined;
  onClosed(error: Error | null): void;
}

/** A file that is already open. Each holder counts as one of the slicer's references. */
export class FdStore extends FileStore {
  readonly #owner: Owner;
  readonly #options: FdStoreOptions;

  constructor(owner: Owner, options: FdStoreOptions) {
    super();
    this.#owner = owner;
    this.#options = options;
    if (options.readAhead) this.cache = new ReadAhead();
    if (options.detectChanges) this.baseline = new Baseline(owner.fd);
  }

  protected enqueue<T>(task: Task<T>): Promise<T> {
    return this.queue.run(() => {
      // A handle that someone else has closed says so, and its old number is off limits.
      if (this.#options.handle?.fd === -1) throw usedAfterClose();
      return task(this.#owner.fd);
    });
  }

  protected override onHold(): void {
    this.#owner.ref();
  }

  protected override onRelease(): void {
    // A stray `unref()` may have spent this reference. Throwing from here would reach nobody.
    if (this.#owner.refCount > 0) this.#owner.unref();
  }

  protected dispose(): Promise<void> {
    const { handle, onClosed } = this.#options;
    const closing = this.queue.run(() => (handle ? handle.close() : closeFd(this.#owner.fd)));
    this.cache = undefined;
    return new Promise((resolve, reject) => {
      settle(closing, (error) => {
        if (error) reject(error);
        else resolve();
        onClosed(error);
      });
    });
  }
}
