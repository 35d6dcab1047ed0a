class ReadAfterError extends Error {
  constructor(message?: string, options?: ErrorOptions) {
    super(message, options);
    // When TypeScript compiles this class to ES5, `super()` returns a plain Error, which would fail
    // `instanceof`.
    Object.setPrototypeOf(this, new.target.prototype);
  }
}

/**
 * Thrown by `createReadStream()` after `destroy()`. If the writer failed, its error is the `cause`.
 */
export class ReadAfterDestroyedError extends ReadAfterError {
  override readonly name = 'ReadAfterDestroyedError';
  readonly code = 'ERR_READ_AFTER_DESTROYED';
}

/** Thrown by `createReadStream()` after `release()`. */
export class ReadAfterReleasedError extends ReadAfterError {
  override readonly name = 'ReadAfterReleasedError';
  readonly code = 'ERR_READ_AFTER_RELEASED';
}
