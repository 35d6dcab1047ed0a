// The crossings between promises, callbacks and the event loop.

/** Memory answers at once, as fd-slicer's buffer streams do; a file answers later. */
export type Answer<T> = T | Promise<T>;

export type Done = (error?: Error | null) => void;

/** Looks for `then`, because programs replace the global `Promise`. */
export function isPending<T>(answer: Answer<T>): answer is Promise<T> {
  return typeof answer === 'object' && answer !== null && 'then' in answer;
}

/** `then` for an answer: at once if it can be. */
export function andThen<T, U>(answer: Answer<T>, next: (value: T) => Answer<U>): Answer<U> {
  return isPending(answer) ? answer.then(next) : next(answer);
}

export function ignore(): void {}

/**
 * Hands a promise's outcome to a callback outside any promise, so that what a user's code throws
 * from there is an ordinary uncaught exception and not a rejection.
 */
export function settle<T>(
  promise: Promise<T>,
  callback: (error: Error | null, value?: T) => void,
): void {
  promise.then(
    (value) => process.nextTick(callback, null, value),
    (error) => process.nextTick(callback, error),
  );
}

/** Resolves once timers and I/O have had a turn. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Delays an immediate answer or exception by a turn, so a loop of calls can't starve the rest. */
export function neverAtOnce<T>(operation: () => Answer<T>): Promise<T> {
  try {
    const answer = operation();
    return isPending(answer) ? answer : nextTurn().then(() => answer);
  } catch (error) {
    return nextTurn().then(() => Promise.reject(error));
  }
}
