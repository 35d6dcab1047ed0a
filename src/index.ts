import * as buffer from './buffer-slicer.js';
import * as classes from './classes.js';
import * as joined from './concat.js';
import * as fd from './fd-slicer.js';
import * as file from './open.js';
import * as reader from './reader-slicer.js';

export type { BufferSlicerOptions } from './buffer-slicer.js';
export * from './classes.js';
export type { Pend } from './compat/pend.js';
export type { ConcatOptions, ConcatSlicer } from './concat.js';
export type { FdSlicerOptions } from './fd-slicer.js';
export type { OpenOptions } from './open.js';
export type { ReaderSlicerOptions } from './reader-slicer.js';
export type { Reader } from './remote/reader.js';
export type { ClosableSlicer, Part, SliceOptions } from './slicer.js';
export type { ChunksOptions } from './streams/chunks.js';
export type { ReadStreamOptions } from './streams/read-stream.js';
export type { WriteStreamOptions } from './streams/write-stream.js';
export type { BufferList } from './support/buffers.js';
export type { CallCallback, CallOptions, Position } from './support/call.js';
export type { RangeOptions, ReadRangeOptions } from './support/range.js';

// These are constants and not re-exports. CommonJS would turn re-exports into getters, which a test
// can't stub.
/** A slicer over an open file. A `FileHandle` is kept alive, and closed through its own `close()`. */
export const createFromFd = fd.createFromFd;
/** A slicer over memory, which is not copied. A list of buffers can be read but not written. */
export const createFromBuffer = buffer.createFromBuffer;
/** A read-only slicer over anything that can be read at a position, such as an object in S3. */
export const createFromReader = reader.createFromReader;
/** Opens a file as a slicer that stays open until `close()`. `flags` are as in `fs.open`. */
export const open = file.open;
/** A read-only slicer over several slicers, views and `Uint8Array`s in a row, which are not copied. */
export const concat = joined.concat;

// At run time these constants take the place of the re-exports from classes.ts. The type
// declarations leave them out and keep the re-exports, because only a real class can be augmented
// with `declare module`.
/** @internal */
export const FdSlicer = fd.CallableFdSlicer;
/** @internal */
export const BufferSlicer = buffer.CallableBufferSlicer;
/** @internal */
export const { ReaderSlicer, ReadStream, Slice, Slicer, WriteStream } = classes;

export default {
  BufferSlicer,
  concat,
  createFromBuffer,
  createFromFd,
  createFromReader,
  FdSlicer,
  open,
  ReaderSlicer,
  ReadStream,
  Slice,
  Slicer,
  WriteStream,
};
