// Inside, everything is a promise. These are the crossings to callbacks and to the event loop.
import { nextTurn, sureTick } from './event-loop.js';
import { bindContext, isPromiseNative, NativePromise } from './host.js';

export type Done<T = void> = (error: Error | null, value?: T) => void;

/** Work that has not started. */
export type Task<T = void> = () => Promise<T>;

export function ignore(): void {}

/** Starts a task that may throw instead of rejecting. */
export function attempt<T>(task: Task<T>): Promise<T> {
  try {
    return task();
  } catch (error) {
    return NativePromise.reject(error);
  }
}

/** Lets timers and sockets have their turn. */
export const turn = (): Promise<void> => new NativePromise(nextTurn);

/** Runs a caller's code. What it throws is an ordinary uncaught exception, and unwinds nothing. */
export function guard<T>(callback: Done<T>, error: Error | null = null, value?: T): void {
  try {
    callback(error, value);
  } catch (exception) {
    sureTick(() => {
      throw exception;
    });
  }
}

/**
 * Calls back from a promise's handler. It steps out into a tick, because there, as in a callback of
 * `fs`, the ticks that a stream then asks for come before the code that awaits one of its events.
 */
export function callBack<T>(callback: Done<T>, error: Error | null = null, value?: T): void {
  sureTick(() => guard(callback, error, value));
}

export function toCallback<T>(promise: Promise<T>, done: Done<T>): void {
  const answer = isPromiseNative() ? done : bindContext(done);
  promise.then(
    (value) => callBack(answer, null, value),
    (error) => callBack(answer, error),
  );
}

/** Calls back once the running code is done. */
export function soon<T>(callback: Done<T>, error: Error | null = null): void {
  void NativePromise.resolve().then(() => guard(callback, error));
}

export function toPromise<T = void>(start: (done: Done<T>) => void): Promise<T> {
  return new NativePromise((resolve, reject) => {
    start((error, value) => (error ? reject(error) : resolve(value as T)));
  });
}
