// random-access-file passes its arguments to `fs` unchecked, so programs may rely on any value that `fs`
// accepts. These functions convert such values to ordinary offsets and lengths.
import { toCount } from '../support/range.js';

/** `null` is the file's own position. */
type Offset = number | null;

export const toReadOffset = (offset: unknown): Offset =>
  offset == null || Number(offset) === -1 ? null : toCount('offset', offset);

/** `fs.write` takes any value that is not a valid position as the fd's own position. */
export function toWriteOffset(offset: unknown): Offset {
  const isNone = offset == null || offset === false || offset === '';
  return isNone || !(Number(offset) >= 0) ? null : toCount('offset', offset);
}

/** `fs.ftruncate` takes a length that is missing or negative as 0. */
export const toLength = (length: unknown): number =>
  length === undefined || Number(length) < 0 ? 0 : toCount('offset', length);
