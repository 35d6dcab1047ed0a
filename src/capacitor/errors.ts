/** `createReadStream()` came after `destroy()`. If the writer failed, its error is the `cause`. */
export class ReadAfterDestroyedError extends Error {
  override readonly name = 'ReadAfterDestroyedError';
  readonly code = 'ERR_READ_AFTER_DESTROYED';
}

/** `createReadStream()` came after `release()`. */
export class ReadAfterReleasedError extends Error {
  override readonly name = 'ReadAfterReleasedError';
  readonly code = 'ERR_READ_AFTER_RELEASED';
}
