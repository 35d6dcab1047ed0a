import { ignore } from './async.js';
import { aborted } from './errors.js';

/** The error for a signal that has been aborted. */
export const abortOf = (signal: AbortSignal | undefined): Error | undefined =>
  signal?.aborted ? aborted(signal.reason) : undefined;

export function throwIfAborted(signal: AbortSignal | undefined): void {
  const error = abortOf(signal);
  if (error) throw error;
}

/**
 * Calls back with an `AbortError` when `signal` is aborted, or at once if it already is. Returns a
 * function that removes the listener.
 */
export function whenAborted(
  signal: AbortSignal | undefined,
  callback: (error: Error) => void,
): () => void {
  if (!signal) return ignore;
  const onAbort = (): void => callback(aborted(signal.reason));
  if (signal.aborted) onAbort();
  else signal.addEventListener('abort', onAbort, { once: true });
  return () => signal.removeEventListener('abort', onAbort);
}
