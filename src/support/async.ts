// The crossings between promises, callbacks and the event loop. None of them uses
// `process.nextTick` or a timer: tests fake those, and fd-slicer's files work without them.
import { Readable } from 'node:stream';

export type Done<T = void> = (error: Error | null, value?: T) => void;

/** Work that calls `done` once. It may do so at once, or throw instead. */
export type Task<T = void> = (done: Done<T>) => void;

const RESOLVED = Promise.resolve();

export function ignore(): void {}

/**
 * `process.nextTick` by way of a stream, which uses the real one under fake timers. It waits for
 * 'error' because the streams of older bundlers emit no 'close'.
 */
export function nextTick(callback: () => void): void {
  new Readable().on('error', () => callback()).destroy({} as Error);
}

/** Runs a caller's code. What it throws is an ordinary uncaught exception, and unwinds nothing. */
export function guard<T>(callback: Done<T>, error: Error | null = null, value?: T): void {
  try {
    callback(error, value);
  } catch (exception) {
    nextTick(() => {
      throw exception;
    });
  }
}

/** Calls back once the running code is done. */
export function soon<T>(callback: Done<T>, error: Error | null = null, value?: T): void {
  void RESOLVED.then(() => guard(callback, error, value));
}

export function toCallback<T>(promise: Promise<T>, done: Done<T>): void {
  promise.then(
    (value) => guard(done, null, value),
    (error) => guard(done, error),
  );
}

export function toPromise<T = void>(task: Task<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    task((error, value) => (error ? reject(error) : resolve(value as T)));
  });
}
