import { orFalsyRejection, wrongType } from '../support/errors.js';
import { bindContext } from '../support/host.js';
import type { ReadRangeOptions } from '../support/range.js';

/** The most by which the count rises from one call of `onProgress` to the next. */
export const PROGRESS_STEP = 8 * 1024 * 1024;

/**
 * The count behind a reader's `onProgress`. It belongs to the request and not to the cursor, because a
 * seeking stream goes through several cursors.
 */
export class Progress {
  private count = 0;

  constructor(private readonly onProgress: (bytes: number) => void) {}

  /**
   * Reports `length` more bytes, in several calls if they are more than one step. Throws whatever the
   * callback throws.
   * @param reader The callback may stop the reader, which ends the calls.
   */
  add(length: number, reader: { readonly isStopped: boolean }): void {
    const total = this.count + length;
    try {
      while (this.count < total && !reader.isStopped) {
        this.count = Math.min(total, this.count + PROGRESS_STEP);
        this.onProgress(this.count);
      }
    } catch (exception) {
      throw orFalsyRejection(exception);
    }
  }
}

/** Checks the option, and binds the callback to the current async context. */
export function toProgress({ onProgress }: ReadRangeOptions): Progress | undefined {
  if (!onProgress) return undefined;
  if (typeof onProgress !== 'function') throw wrongType('onProgress', 'a function', onProgress);
  return new Progress(bindContext((bytes: number) => onProgress(bytes)));
}
