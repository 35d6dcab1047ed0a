// random-access-file checks no argument, so a call means whatever `fs` makes of it. These functions
// turn the values that work there into plain ones.
import { toCount } from '../support/range.js';

/** `null` is the file's own position. */
type Offset = number | null;

export const toReadOffset = (offset: unknown): Offset =>
  offset == null || Number(offset) === -1 ? null : toCount('offset', offset);

/** To `fs.write`, whatever names no position means the fd's own. */
export function toWriteOffset(offset: unknown): Offset {
  const isNone = offset == null || offset === false || offset === '';
  return isNone || !(Number(offset) >= 0) ? null : toCount('offset', offset);
}

/** `fs.ftruncate` takes a length that is missing or negative as 0. */
export const toLength = (length: unknown): number =>
  length === undefined || Number(length) < 0 ? 0 : toCount('offset', length);
