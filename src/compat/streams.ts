// The streams that a slicer hands out: the plain ones, with fd-slicer's habits on top.
import type { Source } from '../storage/source.js';
import type { ReadStream, ReadStreamOptions } from '../streams/read-stream.js';
import type { WriteStream, WriteStreamOptions } from '../streams/write-stream.js';
import { BufferReadStream } from './buffer-read-stream.js';
import { FileReadStream } from './file-read-stream.js';
import { BufferWriteStream, FileWriteStream } from './write-streams.js';

// Programs tell a file's stream by the name of its class.
for (const [value, ...classes] of [
  ['ReadStream', FileReadStream, BufferReadStream],
  ['WriteStream', FileWriteStream, BufferWriteStream],
]) {
  for (const each of classes) Object.defineProperty(each, 'name', { value });
}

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
