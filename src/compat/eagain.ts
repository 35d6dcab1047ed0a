import type { CallCallback } from '../support/call.js';
import { codeOf } from '../support/errors.js';

/** fd-slicer writes once, so a non-blocking fd that fills up gives it a short count and no error. */
export const hideEagain =
  <T>(callback: CallCallback<T>): CallCallback<T> =>
  (error, count, buffer) =>
    callback(count > 0 && codeOf(error) === 'EAGAIN' ? null : error, count, buffer);
