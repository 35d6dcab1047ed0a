// The streams that a slicer hands out: the plain ones, with fd-slicer's habits on top. Programs
// tell a stream by the name of its class, so each gives fd-slicer's. It does so with a getter, since
// `defineProperty` would make the class slow to construct.
import type { Source } from '../storage/source.js';
import type { ReadStream, ReadStreamOptions } from '../streams/read-stream.js';
import type { WriteStream, WriteStreamOptions } from '../streams/write-stream.js';
import { BufferReadStream } from './buffer-read-stream.js';
import { FileReadStream } from './file-read-stream.js';
import { BufferWriteStream, FileWriteStream } from './write-streams.js';

export function readStream(source: Source, options: ReadStreamOptions): ReadStream {
  const { memory } = source;
  return memory
    ? new BufferReadStream(source, memory, options)
    : new FileReadStream(source, options);
}

export function writeStream(source: Source, options: WriteStreamOptions): WriteStream {
  const { memory } = source;
  return memory
    ? new BufferWriteStream(source, memory, options)
    : new FileWriteStream(source, options);
}

/** fd-slicer's streams name their slicer in the undocumented field `context`. */
export function withContext<T>(stream: T, slicer: object): T {
  (stream as { context?: object }).context = slicer;
  return stream;
}
