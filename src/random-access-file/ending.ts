import { type Done, ignore, toCallback } from '../support/async.js';
import { remove } from './disk.js';
import type { LazyFile } from './lazy-file.js';

/** A file from its first `close()` or `unlink()` on. Calls are still answered in order. */
export class Ending {
  readonly closing: Promise<void>;
  private unlinking: Promise<void> | undefined;
  /** Settles when the last call so far has its outcome. */
  private last: Promise<void>;

  constructor(private readonly lazy: LazyFile) {
    this.closing = lazy.lifetime.close().finally(() => lazy.mark('closed', true, 'close'));
    this.last = this.closing.catch(ignore);
  }

  /** Calls back with how `outcome` went, after the close and the earlier calls. */
  answer(done: Done, outcome?: Promise<void>): void {
    // Its failure is not unhandled while it waits for its turn.
    outcome?.catch(ignore);
    const result = this.last.then(() => outcome);
    toCallback(result, done);
    this.last = result.catch(ignore);
  }

  /** @param top Empty folders below this one are removed too. */
  unlink(top: string | undefined): Promise<void> {
    const { lazy } = this;
    this.unlinking ??= this.closing
      .finally(async () => {
        await remove(lazy.file.filename, top);
        lazy.mark('unlinked', true, 'unlink');
      })
      .catch((error) => {
        // A failed attempt is forgotten, so that it can be tried again.
        if (!lazy.file.unlinked) this.unlinking = undefined;
        throw error;
      });
    return this.unlinking;
  }
}
