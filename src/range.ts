import { outOfRange } from './errors.js';

/** A range of bytes. Fractions round down. */
export interface RangeOptions {
  /** The first byte. Default: 0. */
  start?: number | undefined;
  /** The byte after the last: exclusive, unlike in `fs.createReadStream`. Default: no bound. */
  end?: number | undefined;
}

/** A range of bytes to read. */
export interface ReadRangeOptions extends RangeOptions {
  /** Fail with `EPARTIALREAD` if the data ends before `end`. Default: `false`. */
  exact?: boolean | undefined;
}

// Values are coerced and not type-checked, because fd-slicer takes numeric strings.
const toInteger = (value: unknown): number => Math.floor(Number(value));

export function toCount(name: string, value: unknown, least = 0): number {
  const count = toInteger(value);
  if (count >= least && count <= Number.MAX_SAFE_INTEGER) return count;
  throw outOfRange(name, `a number from ${least} to ${Number.MAX_SAFE_INTEGER}`, value);
}

/** The most bytes that a piece may hold: at least 1, and `Infinity` for no bound. */
export function toSize(name: string, value: unknown): number {
  const size = toInteger(value);
  if (size >= 1) return size;
  throw outOfRange(name, 'at least 1', value);
}

export function toStart(options: RangeOptions): number {
  return toCount('start', options.start ?? 0);
}

/** Callers compute `end`, so any number will do, a negative one too. */
export function toEnd({ end }: RangeOptions): number | undefined {
  if (end === undefined || end === null) return undefined;
  const bound = toInteger(end);
  if (Number.isNaN(bound)) throw outOfRange('end', 'a number', end);
  return bound;
}

/** The position that a read must reach to be whole: 0 unless it is `exact` and has a bound. */
export function toRequiredEnd(options: ReadRangeOptions, limit: number): number {
  if (!options.exact) return 0;
  const end = toEnd(options) ?? limit;
  return end === Infinity || end <= toStart(options) ? 0 : end;
}
