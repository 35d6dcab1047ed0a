// fd-slicer's two slicers reach their bytes in two ways, and programs can tell them apart. Each
// slicer picks one of these, and its views inherit it.
import type { Memory } from '../storage/memory.js';
import type { Source } from '../storage/source.js';
import { type ReadsAt, writeAll } from '../storage/storage.js';
import { copyRange } from '../streams/bytes.js';
import type { ReadStream, ReadStreamOptions } from '../streams/read-stream.js';
import type { WriteStream, WriteStreamOptions } from '../streams/write-stream.js';
import { type Done, toCallback } from '../support/async.js';
import { copyOf, type OwnBuffer } from '../support/buffers.js';
import { callAtOnce } from './buffer-calls.js';
import { BufferReadStream } from './buffer-read-stream.js';
import { FileReadStream } from './file-read-stream.js';
import { BufferWriteStream, FileWriteStream } from './write-streams.js';

/**
 * The calls and the streams of one kind of slicer. Programs tell a stream by the name of its class, so
 * each class gives fd-slicer's. It does so with a getter, since `defineProperty` would make the class
 * slow to construct.
 */
export interface Access<From extends Source = Source> {
  read(source: From, bytes: Buffer, position: number | null, done: Done<number>): void;
  write(source: From, bytes: Buffer, position: number | null, done: Done<number>): void;
  readStream(source: From, options: ReadStreamOptions): ReadStream;
  writeStream(source: From, options: WriteStreamOptions): WriteStream;
  copyRange(
    source: From,
    from: ReadsAt,
    start: number,
    end: number,
    signal?: AbortSignal,
  ): Promise<OwnBuffer>;
}

/** A file or a reader is used when an operation's turn has come. */
export const IN_TURN: Access = {
  read({ storage, lifetime }, bytes, position, done) {
    const reading = lifetime.run('read', () => storage.read(bytes, position));
    toCallback(reading, done);
  },
  write({ storage, lifetime }, bytes, position, done) {
    const writing = lifetime.run('write', () => writeAll(storage, [bytes], position));
    toCallback(writing, (refusal, written) => done(written?.error ?? refusal, written?.count));
  },
  readStream: (source, options) => new FileReadStream(source, options),
  writeStream: (source, options) => new FileWriteStream(source, options),
  copyRange,
};

/** A buffer is used before the call returns, so that no later write can come first. */
export const AT_ONCE: Access<Source<Memory>> = {
  read: (source, bytes, position, done) => callAtOnce(source, 'read', bytes, position, done),
  write: (source, bytes, position, done) => callAtOnce(source, 'write', bytes, position, done),
  readStream: (source, options) => new BufferReadStream(source, options),
  writeStream: (source, options) => new BufferWriteStream(source, options),
  copyRange: async ({ storage }, _from, start, end) => copyOf(storage.share(start, end)),
};

/** fd-slicer's streams name their slicer in the undocumented field `context`. */
export function withContext<T>(stream: T, slicer: object): T {
  (stream as { context?: object }).context = slicer;
  return stream;
}
