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
   * Fail with `EPARTIALREAD` if the data ends before `end`. Default: `false`, except for a
   * part that `split()` made, and for its views.
   */
  exact?: boolean | undefined;
  /** Stops the reading with an `AbortError`. */
  signal?: AbortSignal | undefined;
}

export interface ReadRange {
  start: number;
  /** Where reading stops: cut to the data's limit, and never before `start`. */
  end: number;
  /** How many bytes the reading must give to be whole, if it is `exact` and has a bound. */
  length: number | undefined;
}

/** Refuses options that are not an object, so that `bytes(2, 4)` can't return all of the data. */
export function toOptions<T extends object>(options: T | null | undefined): Partial<T> {
  if (options === undefined || options === null) return {};
  if (typeof options === 'object' && !Array.isArray(options)) return options;
  throw wrongType('options', 'an object', options);
}

/** Goes by its members, as Node does, since a signal may come from another realm or a polyfill. */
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

/** The most bytes that a piece may hold: at least 1, and `Infinity` for no bound. */
export function toSize(name: string, value: unknown): number {
  const size = Math.floor(Number(value));
  if (size >= 1) return size;
  throw outOfRange(name, 'at least 1', value);
}

/** Does `toSize()` for the originals, in which a fraction below 1 works too. */
export const toLooseSize = (name: string, value: number): number =>
  value > 0 && value < 1 ? 1 : toSize(name, value);

/** Callers compute `end`, so any number will do, a negative one too. */
export function toEnd(end: unknown): number | undefined {
  if (end === undefined || end === null) return undefined;
  const bound = Math.floor(Number(end));
  if (Number.isNaN(bound)) throw outOfRange('end', 'a number', end);
  return bound;
}

/** For a range that may not be reversed. No `end` is no bound. */
export function toEndAfter(start: number, end: unknown): number {
  const bound = toEnd(end) ?? Infinity;
  if (bound < start) throw outOfRange('end', `at least "start" (${start})`, end);
  return bound;
}

/** `sized` says that the data is known to reach `limit`, which makes it exact by default. */
export function toReadRange(options: ReadRangeOptions, limit: number, sized = false): ReadRange {
  const start = toCount('start', options.start ?? 0);
  const asked = toEnd(options.end) ?? limit;
  const end = Math.max(start, Math.min(asked, limit));
  const bound = options.exact ? Math.max(start, asked) : end;
  const known = (options.exact ?? sized) && bound < Infinity;
  return { start, end, length: known ? bound - start : undefined };
}
