// Numbers are coerced and not type-checked, because fd-slicer takes numeric strings.
import { outOfRange, wrongType } from './errors.js';

/** A range of bytes. Fractions round down. */
export interface RangeOptions {
  /** The first byte. Default: 0. */
  start?: number | undefined;
  /** The byte after the last: exclusive, unlike in `fs.createReadStream`. Default: no bound. */
  end?: number | undefined;
}

/** A range of bytes to read. */
export interface ReadRangeOptions extends RangeOptions {
  /**
   * Fail with `EPARTIALREAD` if the data ends before `end`. Default: `false`, except on a part, on
   * the result of `concat()`, and on their views.
   */
  exact?: boolean | undefined;
  /** Stops the reading with an `AbortError`. */
  signal?: AbortSignal | undefined;
  /**
   * Called just before each chunk goes to the consumer or into the stream's buffer, with the total
   * number of bytes so far, including that chunk. If it throws, the reading fails.
   */
  onProgress?: ((bytes: number) => void) | undefined;
}

/** Refuses options that are not an object, so that `bytes(2, 4)` can't return all of the data. */
export function toOptions<T extends object>(options: T | null | undefined): Partial<T> {
  if (options === undefined || options === null) return {};
  if (typeof options === 'object' && !Array.isArray(options)) return options;
  throw wrongType('options', 'an object', options);
}

/**
 * Checks the signal by its members, as Node does, since it may come from another realm or a
 * polyfill.
 */
export function toSignal({ signal }: ReadRangeOptions): AbortSignal | undefined {
  if (signal === undefined || signal === null) return undefined;
  if (typeof signal.addEventListener === 'function' && 'aborted' in signal) return signal;
  throw wrongType('signal', 'an AbortSignal', signal);
}

export function toCount(name: string, value: unknown, least = 0): number {
  const count = Math.floor(Number(value));
  if (count >= least && count <= Number.MAX_SAFE_INTEGER) return count;
  throw outOfRange(name, `a number from ${least} to ${Number.MAX_SAFE_INTEGER}`, value);
}

/**
 * Checks a size, such as that of a chunk or a part. It must be at least 1, and may be `Infinity`.
 */
export function toSize(name: string, value: unknown): number {
  const size = Math.floor(Number(value));
  if (size >= 1) return size;
  throw outOfRange(name, 'at least 1', value);
}

/**
 * Like `toSize()`, but takes a fraction below 1 as 1, because the packages that we replace accept
 * one.
 */
export const toLenientSize = (name: string, value: number): number =>
  value > 0 && value < 1 ? 1 : toSize(name, value);

/** Callers compute `end`, so any number will do, a negative one too. */
export function toEnd(end: unknown): number | undefined {
  if (end === undefined || end === null) return undefined;
  const bound = Math.floor(Number(end));
  if (Number.isNaN(bound)) throw outOfRange('end', 'a number', end);
  return bound;
}

/** Checks the end of a range that must not be reversed. A missing `end` is `Infinity`. */
export function toEndAfter(start: number, end: unknown): number {
  const bound = toEnd(end) ?? Infinity;
  if (bound < start) throw outOfRange('end', `at least "start" (${start})`, end);
  return bound;
}
