// The classes as the type declarations export them. index.ts exports their run-time values
// separately, and says why.
export { BufferSlicer } from './buffer-slicer.js';
export { FdSlicer } from './fd-slicer.js';
export { ReaderSlicer } from './reader-slicer.js';
export { Slice, Slicer } from './slicer.js';
export { ReadStream } from './streams/read-stream.js';
export { WriteStream } from './streams/write-stream.js';
