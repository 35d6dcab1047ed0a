import { BufferSlicer } from './buffer-slicer.js';
import { createFromBuffer, createFromFd, open } from './create.js';
import { FdSlicer } from './fd-slicer.js';

export type { BufferSlicerOptions } from './buffer-slicer.js';
export type { CallCallback, CallOptions, Position } from './call.js';
export type { ChunksOptions } from './chunks.js';
export type { FdSlicerOptions, OpenOptions } from './fd-slicer.js';
export type { RangeOptions, ReadRangeOptions } from './range.js';
export type { ReadStream, ReadStreamOptions } from './read-stream.js';
export type { Slice } from './slice.js';
export type { Slicer } from './slicer.js';
export type { WriteStream, WriteStreamOptions } from './write-stream.js';
export { BufferSlicer, createFromBuffer, createFromFd, FdSlicer, open };

export default { BufferSlicer, createFromBuffer, createFromFd, FdSlicer, open };
