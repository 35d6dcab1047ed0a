import { EventEmitter } from 'node:events';
import { neverAtOnce, settle } from './async.js';
import {
  type Call,
  type CallCallback,
  type CallOptions,
  type Position,
  parseCall,
  takeCallback,
} from './call.js';
import { type ChunksOptions, chunks } from './chunks.js';
import { outOfRange, partialRead } from './errors.js';
import { type ReadRangeOptions, toEnd, toRequiredEnd, toSize, toStart } from './range.js';
import { ReadStream, type ReadStreamOptions } from './read-stream.js';
import type { Region } from './region.js';
import type { Slice } from './slice.js';
import { WriteStream, type WriteStreamOptions } from './write-stream.js';

/**
 * Registered, so that the other entry points accept a slicer from either module format.
 * @internal
 */
export const kRegion: unique symbol = Symbol.for('fd-slicer-next.region');

const MAX_PARTS = 1_000_000;

/** What an `FdSlicer`, a `BufferSlicer` and a view all do. */
export abstract class Slicer extends EventEmitter {
  /** @internal */
  abstract readonly [kRegion]: Region;

  /** How many references are held: one for each `ref()` and for each open stream on an fd. */
  abstract refCount: number;

  /** Takes a reference, which keeps an `autoClose` fd open. */
  abstract ref(): void;

  /** Gives a reference back. One too many throws `invalid unref`. */
  abstract unref(): void;

  /**
   * A view of the bytes from `start` up to `end`, whose own positions count from 0.
   * @param start Default: 0.
   * @param end Exclusive. Default: no bound.
   */
  abstract slice(start?: number, end?: number): Slice;

  /** Reads into `buffer`, as `fs.read` does. The count is short at the end of the data. */
  read<T extends NodeJS.ArrayBufferView>(
    buffer: T,
    offset: number,
    length: number,
    position: Position,
    callback: CallCallback<T>,
  ): void;
  /** Reads into `buffer`, as `FileHandle`'s `read` does. */
  read<T extends NodeJS.ArrayBufferView>(
    buffer: T,
    ...where: [offset: number, length: number, position: Position] | [options?: CallOptions]
  ): Promise<{ bytesRead: number; buffer: T }>;
  read<T>(buffer: T, ...args: unknown[]): unknown {
    const callback = takeCallback<T>(args);
    if (!callback) {
      return (async () => ({ bytesRead: await this.#read(parseCall(buffer, args)), buffer }))();
    }
    // In this form `fs.read` takes a missing length as 0.
    if (args.length === 3) args[1] ??= 0;
    const reading = this.#read(parseCall(buffer, args));
    return settle(reading, (error, count = 0) => callback(error, count, buffer));
  }

  /** Writes from `buffer`, as `fs.write` does, except that a short write is continued. */
  write<T extends NodeJS.ArrayBufferView>(
    buffer: T,
    offset: number,
    length: number,
    position: Position,
    callback: CallCallback<T>,
  ): void;
  /** Writes from `buffer`, as `FileHandle`'s `write` does, except that a short write is continued. */
  write<T extends NodeJS.ArrayBufferView>(
    buffer: T,
    ...where: [offset: number, length: number, position: Position] | [options?: CallOptions]
  ): Promise<{ bytesWritten: number; buffer: T }>;
  write<T>(buffer: T, ...args: unknown[]): unknown {
    const callback = takeCallback<T>(args);
    if (!callback) {
      return (async () => ({ bytesWritten: await this.#write(parseCall(buffer, args)), buffer }))();
    }
    const writing = this.#write(parseCall(buffer, args));
    return settle(writing, (error, count = 0) => callback(error, count, buffer));
  }

  /**
   * A Readable over a range.
   * @example slicer.createReadStream({ start: 100, end: 200 }).pipe(response);
   */
  createReadStream(options?: ReadStreamOptions): ReadStream {
    return new ReadStream(this[kRegion], options ?? {});
  }

  /**
   * A Writable over a range. The first chunk that would cross `end` fails it with `ETOOBIG`.
   * @example await pipeline(request, slicer.createWriteStream({ start: 100, end: 200 }));
   */
  createWriteStream(options?: WriteStreamOptions): WriteStream {
    return new WriteStream(this[kRegion], options ?? {});
  }

  /**
   * Iterates over a range through reused memory: a chunk is valid only until the next step.
   * @example for await (const chunk of slicer.chunks()) hash.update(chunk);
   */
  chunks(options?: ChunksOptions): AsyncGenerator<Buffer, void> {
    return chunks(this[kRegion], options ?? {});
  }

  /** The present length in bytes. */
  size(): Promise<number> {
    return this[kRegion].size(false);
  }

  /** A copy of a range as one Buffer, cut at the end of the data. */
  async bytes(options?: ReadRangeOptions): Promise<Buffer> {
    options ??= {};
    const region = this[kRegion];
    const start = toStart(options);
    const requiredEnd = toRequiredEnd(options, region.limit);
    const bytes = await region.bytes(start, toEnd(options) ?? Infinity);
    if (start + bytes.length < requiredEnd) throw partialRead(start + bytes.length, requiredEnd);
    return bytes;
  }

  /** Views that cover the data once, in order. All but the last have `partSize` bytes. */
  async split(partSize: number): Promise<Slice[]> {
    const step = toSize('partSize', partSize);
    const size = await this[kRegion].size(true);
    if (size / step > MAX_PARTS) {
      throw outOfRange('partSize', `large enough for ${MAX_PARTS} parts at most`, partSize);
    }
    const parts: Slice[] = [];
    for (let start = 0; start < size; start += step) {
      parts.push(this.slice(start, Math.min(size, start + step)));
    }
    return parts;
  }

  #read({ bytes, position }: Call): Promise<number> {
    return neverAtOnce(() => this[kRegion].read(bytes, position));
  }

  #write({ bytes, position }: Call): Promise<number> {
    const region = this[kRegion];
    const { store } = region;
    const accepted = !store.closed;
    const job = { chunks: [bytes], length: bytes.length, position, written: 0 };
    return neverAtOnce(() => region.write(job)).then(
      () => job.written,
      (error) => {
        // This was one of the last writes, which `close()` answers for.
        if (accepted && store.closed) store.noteFailure(error);
        throw error;
      },
    );
  }
}
