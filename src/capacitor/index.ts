import { ReadAfterDestroyedError, ReadAfterReleasedError } from './errors.js';
import { ReadStream } from './read-stream.js';
import { WriteStream } from './write-stream.js';

export type { ReadStreamOptions } from './read-stream.js';
export type { WriteStreamOptions } from './write-stream.js';
export { ReadAfterDestroyedError, ReadAfterReleasedError, ReadStream, WriteStream };

// fs-capacitor 8's default export is an object with these four classes, and fs-capacitor 2's is
// `WriteStream` itself. This export serves as both.
export default Object.assign(WriteStream, {
  ReadAfterDestroyedError,
  ReadAfterReleasedError,
  ReadStream,
  WriteStream,
});
