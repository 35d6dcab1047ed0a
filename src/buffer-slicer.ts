import { coerceForBuffer, coerceForList } from './compat/arguments.js';
import { callable } from './compat/callable.js';
import { SYNCHRONOUS_IO } from './compat/io-strategy.js';
import type { FdSlicerOptions } from './fd-slicer.js';
import { kCoerceArguments, kInspectFields, kIoStrategy, Slicer } from './slicer.js';
import { Lifetime } from './storage/lifetime.js';
import { Memory } from './storage/memory.js';
import { kSource } from './storage/source.js';
import { yieldToEventLoop } from './support/async.js';
import { type BufferList, isBytes, isList } from './support/buffers.js';
import { wrongType } from './support/errors.js';

/** The options of `createFromBuffer()`. Those of an fd slicer are accepted and have no effect. */
export interface BufferSlicerOptions extends FdSlicerOptions {
  /** The most bytes in one chunk of a read stream. Default: the whole range in one chunk. */
  maxChunkSize?: number | undefined;
}

/** An `FdSlicer`'s twin over memory. It emits no events, and its streams hold no reference. */
export class BufferSlicer<T extends Uint8Array | BufferList = Buffer> extends Slicer {
  /** A buffer has no descriptor. */
  declare readonly fd: undefined;
  /** The memory that was given, uncopied. */
  declare buffer: T;
  /** The most bytes in one chunk of a read stream. */
  declare maxChunkSize: number;

  constructor(buffer: T, options?: BufferSlicerOptions) {
    super();
    setUp(this, buffer, options);
  }

  /** Finishes the write streams that were ended, and fails other open streams with `ECLOSED`. */
  close(): Promise<void> {
    return this[kSource].lifetime.close();
  }

  /** `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  override [kInspectFields](): object {
    return { size: this.buffer?.length };
  }
}

function setUp(
  slicer: BufferSlicer<Uint8Array | BufferList>,
  buffer: Uint8Array | BufferList,
  options?: BufferSlicerOptions,
) {
  if (!isBytes(buffer) && !isList(buffer)) {
    const expected = 'a Buffer, a Uint8Array or a BufferList (for an array of them, use concat())';
    throw wrongType('buffer', expected, buffer);
  }
  slicer.refCount = 0;
  slicer.buffer = buffer;
  slicer.maxChunkSize = options?.maxChunkSize || Number.MAX_SAFE_INTEGER;
  slicer[kCoerceArguments] = isBytes(buffer) ? coerceForBuffer : coerceForList;
  const lifetime: Lifetime = new Lifetime({
    schedule: (task) => task(),
    // There is nothing to free. But earlier calls call back in the next iteration of the event
    // loop, and `close()` must resolve after them.
    free: () => lifetime.pacer.run(yieldToEventLoop),
  });
  slicer[kSource] = { storage: new Memory(slicer), lifetime };
  slicer[kIoStrategy] = SYNCHRONOUS_IO;
}

export const CallableBufferSlicer: typeof BufferSlicer = callable(BufferSlicer, setUp);

/** A slicer over memory, which is not copied. A list of buffers can be read but not written. */
export function createFromBuffer<T extends Uint8Array | BufferList>(
  buffer: T,
  options?: BufferSlicerOptions,
): BufferSlicer<T> {
  return new BufferSlicer(buffer, options);
}
