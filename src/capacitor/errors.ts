class ReadAfterError extends Error {
  constructor(message?: string, options?: ErrorOptions) {
    super(message, options);
    // Compiled to ES5 by TypeScript, `super()` gives a plain Error.
    Object.setPrototypeOf(this, new.target.prototype);
  }
}

/** `createReadStream()` came after `destroy()`. If the writer failed, its error is the `cause`. */
export class ReadAfterDestroyedError extends ReadAfterError {
  override readonly name = 'ReadAfterDestroyedError';
  readonly code = 'ERR_READ_AFTER_DESTROYED';
}

/** `createReadStream()` came after `release()`. */
export class ReadAfterReleasedError extends ReadAfterError {
  override readonly name = 'ReadAfterReleasedError';
  readonly code = 'ERR_READ_AFTER_RELEASED';
}
