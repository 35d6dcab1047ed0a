// Inside, everything is a promise. These are the crossings to callbacks and to the event loop.
import { Readable } from 'node:stream';

export type Done<T = void> = (error: Error | null, value?: T) => void;

/** Work that has not started. */
export type Task<T = void> = () => Promise<T>;

/** The source text of `process.nextTick` in Node and Deno, and in Bun. */
const OWN_TICK = /tickObject|^function nextTick\(\) \{\s*\[native code\]/i;
/** Tests fake that function, and fd-slicer works without it. So only the runtime's own is used. */
const realTick = OWN_TICK.test(String(process.nextTick)) ? process.nextTick : undefined;

export function ignore(): void {}

/** Starts a task that may throw instead of rejecting. */
export function attempt<T>(task: Task<T>): Promise<T> {
  try {
    return task();
  } catch (error) {
    return Promise.reject(error);
  }
}

export function nextTick(callback: () => void): void {
  if (realTick) realTick(callback);
  // A stream uses the real one even under Jest. Those of older bundlers emit no 'close'.
  else new Readable().on('error', () => callback()).destroy({} as Error);
}

/** Lets timers and sockets have their turn. */
export const turn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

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

/**
 * Calls back from a promise's handler. It steps out into a tick, because there, as in a callback of
 * `fs`, the ticks that a stream then asks for come before the code that awaits one of its events.
 */
export const callBack: typeof guard = realTick
  ? (callback, error, value) => realTick(guard, callback, error, value)
  : guard;

export function toCallback<T>(promise: Promise<T>, done: Done<T>): void {
  promise.then(
    (value) => callBack(done, null, value),
    (error) => callBack(done, error),
  );
}

/** Calls back once the running code is done. */
export function soon<T>(callback: Done<T>, error: Error | null = null): void {
  void Promise.resolve().then(() => guard(callback, error));
}

export function toPromise<T = void>(start: (done: Done<T>) => void): Promise<T> {
  return new Promise((resolve, reject) => {
    start((error, value) => (error ? reject(error) : resolve(value as T)));
  });
}
