// Inside the package, everything is a promise. These functions convert to and from callbacks.
import { nextIteration, tickDespiteFakeTimers } from './event-loop.js';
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

/** Resolves in the next iteration of the event loop, so that timers and sockets can run. */
export const yieldToEventLoop = (): Promise<void> => new NativePromise(nextIteration);

/**
 * Calls the user's callback. An exception from it is rethrown in a tick, so it is an ordinary
 * uncaught exception and doesn't interrupt our own code.
 */
export function callGuarded<T>(callback: Done<T>, error: Error | null = null, value?: T): void {
  try {
    callback(error, value);
  } catch (exception) {
    throwInTick(exception);
  }
}

/** Makes `exception` an ordinary uncaught exception. */
export function throwInTick(exception: unknown): void {
  tickDespiteFakeTimers(() => {
    throw exception;
  });
}

/**
 * Moves a callback from a promise handler into a tick. Ticks that the callback schedules then run
 * before promise continuations, as they do after a callback of `fs`. Code that awaits a stream's
 * event relies on that order.
 */
export function callInTick<T>(callback: Done<T>, error: Error | null = null, value?: T): void {
  tickDespiteFakeTimers(() => callGuarded(callback, error, value));
}

/**
 * Reports a promise's outcome to a callback, in a tick and in the caller's async context. Even a
 * cached read needs a promise handler before its tick, because a chain of ticks starves microtasks.
 * A program that awaits `yauzl.open()` and then adds its listeners would miss entries.
 */
export function toCallback<T>(promise: Promise<T>, done: Done<T>): void {
  const callback = isPromiseNative() ? done : bindContext(done);
  promise.then(
    (value) => callInTick(callback, null, value),
    (error) => callInTick(callback, error),
  );
}

/** Calls back as soon as the running code has returned. */
export function callInMicrotask<T>(callback: Done<T>, error: Error | null = null): void {
  void NativePromise.resolve().then(() => callGuarded(callback, error));
}

/** Calls back once no microtask is left, and before any timer or I/O. */
export function afterMicrotasks(callback: Done): void {
  void NativePromise.resolve().then(() => callInTick(callback));
}

export function toPromise<T = void>(start: (done: Done<T>) => void): Promise<T> {
  return new NativePromise((resolve, reject) => {
    start((error, value) => (error ? reject(error) : resolve(value as T)));
  });
}
