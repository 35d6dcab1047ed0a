import * as buffer from './buffer-slicer.js';
import * as fd from './fd-slicer.js';
import type { BufferList } from './support/buffers.js';

export type { BufferSlicerOptions } from './buffer-slicer.js';
export type { FdSlicerOptions, OpenOptions } from './fd-slicer.js';
export type { Slice, Slicer } from './slicer.js';
export type { Pend } from './storage/queue.js';
export type { ChunksOptions } from './streams/chunks.js';
export type { ReadStream, ReadStreamOptions } from './streams/read-stream.js';
export type { WriteStream, WriteStreamOptions } from './streams/write-stream.js';
export type { BufferList } from './support/buffers.js';
export type { CallCallback, CallOptions, Position } from './support/call.js';
export type { RangeOptions, ReadRangeOptions } from './support/range.js';

// Constants and not re-exports: CommonJS would make those getters, which a test can't stub.
/** A slicer over an open file. A `FileHandle` is kept alive, and closed through its own `close()`. */
export const createFromFd = fd.createFromFd;
/** A slicer over memory, which is not copied. A list of buffers can be read but not written. */
export const createFromBuffer = buffer.createFromBuffer;
/** Opens a file as a slicer that stays open until `close()`. `flags` are as in `fs.open`. */
export const open = fd.open;
/** Shares one file descriptor among any number of streams and calls, one operation at a time. */
export const FdSlicer = fd.CallableFdSlicer;
export type FdSlicer = fd.FdSlicer;
/** An `FdSlicer`'s twin over memory. */
export const BufferSlicer = buffer.CallableBufferSlicer;
export type BufferSlicer<T extends Uint8Array | BufferList = Buffer> = buffer.BufferSlicer<T>;

export default { BufferSlicer, createFromBuffer, createFromFd, FdSlicer, open };
