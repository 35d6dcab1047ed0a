import { ReadAfterDestroyedError, ReadAfterReleasedError } from './errors.js';
import { ReadStream } from './read-stream.js';
import { WriteStream } from './write-stream.js';

export type { ReadStreamOptions } from './read-stream.js';
export type { WriteStreamOptions } from './write-stream.js';
export { ReadAfterDestroyedError, ReadAfterReleasedError, ReadStream, WriteStream };

// fs-capacitor 8's default export holds the four names, and fs-capacitor 2's is the writer's class.
export default Object.assign(WriteStream, {
  ReadAfterDestroyedError,
  ReadAfterReleasedError,
  ReadStream,
  WriteStream,
});
