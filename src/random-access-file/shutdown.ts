import { type Done, ignore, toCallback } from '../support/async.js';
import { remove } from './disk.js';
import type { LazyFile } from './lazy-file.js';

/**
 * Takes over from the scheduler at a file's first `close()` or `unlink()`, and answers the later
 * calls in order.
 */
export class Shutdown {
  readonly closing: Promise<void>;
  private unlinking: Promise<void> | undefined;
  /** Resolves when the latest call has its outcome. */
  private last: Promise<void>;

  constructor(private readonly lazy: LazyFile) {
    this.closing = lazy.lifetime.close().finally(() => lazy.setFlag('closed', true, 'close'));
    this.last = this.closing.catch(ignore);
  }

  /** Calls back with the result of `outcome`, after the close and the earlier calls. */
  answer(done: Done, outcome?: Promise<void>): void {
    // A rejection must not count as unhandled while the earlier calls are still pending.
    outcome?.catch(ignore);
    const result = this.last.then(() => outcome);
    toCallback(result, done);
    this.last = result.catch(ignore);
  }

  /** @param top Folders below this one are removed too, if the unlinking leaves them empty. */
  unlink(top: string | undefined): Promise<void> {
    const { lazy } = this;
    this.unlinking ??= this.closing
      .finally(async () => {
        await remove(lazy.file.filename, top);
        lazy.setFlag('unlinked', true, 'unlink');
      })
      .catch((error) => {
        // A failed attempt is forgotten, so that it can be tried again.
        if (!lazy.file.unlinked) this.unlinking = undefined;
        throw error;
      });
    return this.unlinking;
  }
}
