import { types } from 'node:util';
import { wrongType } from './errors.js';
import type { FdSlicerOptions } from './fd-slicer.js';
import { MemoryStore } from './memory-store.js';
import { toSize } from './range.js';
import { Region } from './region.js';
import { RootSlicer } from './root-slicer.js';
import { kRegion } from './slicer.js';

/** The options of `createFromBuffer()`. Those of an fd slicer are accepted and have no effect. */
export interface BufferSlicerOptions extends FdSlicerOptions {
  /** The most bytes in one chunk of a read stream. Default: the whole range in one chunk. */
  maxChunkSize?: number | undefined;
}

/** An `FdSlicer`'s twin over memory. It emits no events, and its streams hold no reference. */
export class BufferSlicer<T extends Uint8Array = Buffer> extends RootSlicer {
  /** A buffer has no descriptor. */
  declare readonly fd: undefined;
  /** The memory that was given, uncopied. */
  buffer: T;
  /** The most bytes in one chunk of a read stream. */
  maxChunkSize: number;
  /** @internal */
  readonly [kRegion] = new Region(new MemoryStore(this));

  constructor(buffer: T, options?: BufferSlicerOptions) {
    super();
    if (!types.isUint8Array(buffer)) throw wrongType('buffer', 'a Buffer or Uint8Array', buffer);
    this.buffer = buffer;
    this.maxChunkSize = toSize('maxChunkSize', options?.maxChunkSize || Number.MAX_SAFE_INTEGER);
  }
}
