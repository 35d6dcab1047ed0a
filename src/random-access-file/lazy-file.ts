import { usedAfterClose } from '../errors.js';
import { FileStore, type Task } from '../file-store.js';
import { closeFd } from '../io.js';
import { toCount } from '../range.js';
import { openFile } from './disk.js';
import type { RandomAccessFileOptions } from './options.js';
import type { Member } from './pool.js';

export type FileEvent = 'open' | 'suspend' | 'unsuspend';

/** A file that is opened when an operation needs it, and may be closed in between. */
export class LazyFile extends FileStore implements Member {
  fd: number | undefined;
  opened = false;
  suspended = false;
  writing = false;
  /** How many operations have been queued, which numbers them. */
  queued = 0;
  readonly #path: string;
  readonly #options: RandomAccessFileOptions;
  readonly #announce: (event: FileEvent) => void;
  readonly #initialSize: number | undefined;
  /** The last failed open, and the last operation that was waiting for it. */
  #failed: { error: unknown; created: boolean; upTo: number } | undefined;

  constructor(
    path: string,
    options: RandomAccessFileOptions,
    announce: (event: FileEvent) => void,
  ) {
    super();
    this.#path = path;
    this.#options = options;
    this.#announce = announce;
    if (options.size || options.truncate) this.#initialSize = toCount('size', options.size ?? 0);
  }

  suspend(): Promise<void> {
    this.queued++;
    return this.queue.run(() => (this.suspended ? undefined : this.#suspend()));
  }

  evict(): void {
    this.queue
      .run(() => (this.fd === undefined ? undefined : this.#suspend()))
      // A failed close can mean lost writes, and here no caller is waiting to hear of it.
      .catch((error) => this.noteFailure(error));
  }

  protected enqueue<T>(task: Task<T>, writes: boolean): Promise<T> {
    const number = ++this.queued;
    return this.queue.run(() => {
      this.writing ||= writes;
      if (this.fd === undefined) return this.#open(number, writes).then(task);
      this.#options.pool?.touch(this);
      return task(this.fd);
    });
  }

  protected dispose(): Promise<void> {
    return this.queue.run(() => this.#shut());
  }

  protected override closedError(): Error {
    return usedAfterClose('Closed');
  }

  async #open(number: number, writes: boolean): Promise<number> {
    // Sizing it again after a suspend would destroy what was written since.
    const size = this.opened ? undefined : this.#initialSize;
    // And a file that has vanished since must not come back empty.
    const create = !this.opened && (writes || size !== undefined);
    const failed = this.#failed;
    if (failed && number <= failed.upTo && (failed.created || !create)) throw failed.error;

    const { pool } = this.#options;
    await pool?.enter(this);
    try {
      this.fd = await openFile(this.#path, this.#options, create, size);
    } catch (error) {
      this.#failed = { error, created: create, upTo: this.queued };
      pool?.leave(this);
      throw error;
    }
    this.#failed = undefined;
    if (this.suspended) this.#announce('unsuspend');
    if (!this.opened) this.#announce('open');
    this.suspended = false;
    this.opened = true;
    return this.fd;
  }

  #suspend(): Promise<void> {
    // Also if the close fails: the fd is gone either way.
    return this.#shut().finally(() => {
      this.suspended = true;
      this.#announce('suspend');
    });
  }

  async #shut(): Promise<void> {
    if (this.fd === undefined) return;
    try {
      await closeFd(this.fd);
    } finally {
      this.fd = undefined;
      this.#options.pool?.leave(this);
    }
  }
}
