import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { ignore } from '../async.js';
import { FileStore, type Task } from '../file-store.js';
import { closeFd, openFd, unlink } from '../io.js';

/** A file with no name, made on first use. The OS frees it when its fd closes, even on SIGKILL. */
export class TempFile extends FileStore {
  readonly #folder: () => string;
  #fd: number | undefined;

  constructor(folder: () => string) {
    super();
    this.#folder = folder;
  }

  protected enqueue<T>(task: Task<T>): Promise<T> {
    return this.queue.run(async () => {
      this.#fd ??= await this.#create();
      return task(this.#fd);
    });
  }

  protected dispose(): Promise<void> {
    return this.queue.run(() => (this.#fd === undefined ? undefined : closeFd(this.#fd)));
  }

  async #create(): Promise<number> {
    const path = join(this.#folder(), `capacitor-${randomUUID()}.tmp`);
    const fd = await openFd(path, 'wx+', 0o600);
    try {
      await unlink(path);
      return fd;
    } catch (error) {
      // Some file systems only let go of a file that is closed.
      await closeFd(fd).catch(ignore);
      await unlink(path).catch(ignore);
      throw error;
    }
  }
}
