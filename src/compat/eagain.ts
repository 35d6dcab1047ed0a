import type { CallCallback } from '../support/call.js';
import { codeOf } from '../support/errors.js';

/**
 * Drops an `EAGAIN` that comes after some bytes were written. fd-slicer calls `fs.write` only once,
 * so when a non-blocking fd fills up, its caller gets a short count and no error.
 */
export const hideEagain =
  <T>(callback: CallCallback<T>): CallCallback<T> =>
  (error, count, buffer) =>
    callback(count > 0 && codeOf(error) === 'EAGAIN' ? null : error, count, buffer);
