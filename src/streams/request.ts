// A reader's options are parsed here, once. Every kind of reader hands the result to its cursor whole,
// so a new read option needs only a field here and its behaviour in the cursor.
import { type ReadRangeOptions, toCount, toEnd, toSignal } from '../support/range.js';
import { type Progress, toProgress } from './progress.js';

/** What a reader was asked to do. It does not depend on the source, which the cursor adds. */
export interface ReadRequest {
  readonly start: number;
  /** Exclusive, and `Infinity` if the range has no bound. */
  readonly end: number;
  /** `undefined` leaves it to the source: a part is exact by default. */
  readonly exact: boolean | undefined;
  /** The signal that the cursor watches. */
  readonly signal: AbortSignal | undefined;
  readonly progress: Progress | undefined;
}

/**
 * Throws if an option is bad.
 * @param signalWatcher A Node stream checks and watches its own signal, so its cursor gets none.
 */
export function toReadRequest(
  options: ReadRangeOptions,
  signalWatcher: 'cursor' | 'stream' = 'cursor',
): ReadRequest {
  return {
    start: toCount('start', options.start ?? 0),
    end: toEnd(options.end) ?? Infinity,
    exact: options.exact == null ? undefined : Boolean(options.exact),
    signal: signalWatcher === 'cursor' ? toSignal(options) : undefined,
    progress: toProgress(options),
  };
}
