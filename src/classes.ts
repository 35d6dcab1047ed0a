// The classes as the types give them. index.ts has their values, and says why that is two steps.
export { BufferSlicer } from './buffer-slicer.js';
export { FdSlicer } from './fd-slicer.js';
export { ReaderSlicer } from './reader-slicer.js';
export { Slice, Slicer } from './slicer.js';
export { ReadStream } from './streams/read-stream.js';
export { WriteStream } from './streams/write-stream.js';
