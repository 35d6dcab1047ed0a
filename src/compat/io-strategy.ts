// fd-slicer's two slicers reach their bytes in two ways, and programs can tell them apart. Each
// slicer picks one of these, and its views inherit it.
import type { Memory } from '../storage/memory.js';
import { Section } from '../storage/section.js';
import { announceWrite, type Source } from '../storage/source.js';
import { type Storage, writeAll } from '../storage/storage.js';
import type { ReadStream, ReadStreamOptions } from '../streams/read-stream.js';
import type { WriteStream, WriteStreamOptions } from '../streams/write-stream.js';
import { type Done, toCallback } from '../support/async.js';
import { copyOf, type OwnBuffer } from '../support/buffers.js';
import { transferNow } from './buffer-calls.js';
import { BufferReadStream } from './buffer-read-stream.js';
import { BufferViewStream } from './buffer-view-stream.js';
import { FileReadStream } from './file-read-stream.js';
import { BufferWriteStream, FileWriteStream } from './write-streams.js';

/**
 * The calls and the streams of one kind of slicer. Programs check `stream.constructor.name`, so
 * each stream class reports fd-slicer's name. It does so with a getter, since `defineProperty`
 * would make the class slow to construct.
 */
export interface IoStrategy<From extends Source = Source> {
  read(source: From, bytes: Buffer, position: number | null, done: Done<number>): void;
  write(source: From, bytes: Buffer, position: number | null, done: Done<number>): void;
  readStream(source: From, options: ReadStreamOptions): ReadStream;
  writeStream(source: From, options: WriteStreamOptions): WriteStream;
  /** The storage of a view. */
  section(source: From, start: number, end: number): Storage;
  /** Set if `bytes()` makes its copy before the call returns. */
  copyNow?(source: From, start: number, end: number): OwnBuffer;
}

/** For files and readers: each operation waits for its turn in the queue. */
export const QUEUED_IO: IoStrategy = {
  read({ storage, lifetime }, bytes, position, done) {
    const reading = lifetime.run('read', () => {
      lifetime.pacer.count(bytes.length);
      return storage.read(bytes, position);
    });
    toCallback(reading, done);
  },
  write(source, bytes, position, done) {
    const { storage, lifetime } = source;
    if (!lifetime.closing) announceWrite(source, position, bytes.length);
    const writing = lifetime.run('write', () => writeAll(storage, [bytes], position));
    toCallback(writing, (refusal, written) => done(written?.error ?? refusal, written?.count));
  },
  readStream: (source, options) => new FileReadStream(source, options),
  writeStream: (source, options) => new FileWriteStream(source, options),
  section: ({ storage }, start, end) => Section.of(storage, start, end),
};

/** For buffers: the bytes are copied before the call returns, so no later write can come first. */
export const SYNCHRONOUS_IO: IoStrategy<Source<Memory>> = {
  read: (source, bytes, position, done) => transferNow(source, 'read', bytes, position, done),
  write: (source, bytes, position, done) => transferNow(source, 'write', bytes, position, done),
  readStream: (source, options) =>
    new (source.storage.isSection ? BufferViewStream : BufferReadStream)(source, options),
  writeStream: (source, options) => new BufferWriteStream(source, options),
  section: ({ storage }, start, end) => storage.section(start, end),
  copyNow: ({ storage }, start, end) => copyOf(storage.share(start, end)),
};

/** fd-slicer's streams name their slicer in the undocumented field `context`. */
export function withContext<T>(stream: T, slicer: object): T {
  (stream as { context?: object }).context = slicer;
  return stream;
}
