import type { InspectOptions } from 'node:util';
import { type CoerceArguments, coerceForView } from './compat/arguments.js';
import { hideEagain } from './compat/eagain.js';
import { type IoStrategy, withContext } from './compat/io-strategy.js';
import { tryCachedRead } from './storage/cached-read.js';
import type { Queue } from './storage/queue.js';
import { defaultEnd, kSource, measure, narrow, type Source } from './storage/source.js';
import { bytes } from './streams/bytes.js';
import { type ChunksOptions, chunks } from './streams/chunks.js';
import type { ReadStream, ReadStreamOptions } from './streams/read-stream.js';
import { webStream } from './streams/web-stream.js';
import type { WriteStream, WriteStreamOptions } from './streams/write-stream.js';
import { attempt, type Done, toPromise } from './support/async.js';
import type { OwnBuffer } from './support/buffers.js';
import {
  type CallCallback,
  type CallOptions,
  fillsWholeBuffer,
  type Position,
  parseCall,
  takeCallback,
} from './support/call.js';
import { exactWithoutEnd, illegalConstructor, invalidUnref, outOfRange } from './support/errors.js';
import { type AnyListener, EventEmitter, NativePromise, util } from './support/host.js';
import { type ReadRangeOptions, toCount, toEndAfter, toOptions, toSize } from './support/range.js';

/**
 * A slicer's state is under symbols, so that it works behind a Proxy and leaves every property name
 * free for subclasses.
 * @internal
 */
export const kListeningViews: unique symbol = Symbol('listening views');
/** @internal */
export const kCoerceArguments: unique symbol = Symbol('coerce arguments');
/**
 * How the slicer reaches its bytes: through its queue, or synchronously as a buffer does.
 * @internal
 */
export const kIoStrategy: unique symbol = Symbol('I/O strategy');
/**
 * The slicer's own queue. Views and buffers have none.
 * @internal
 */
export const kOwnQueue: unique symbol = Symbol('own queue');
/** @internal */
export const kInspectFields: unique symbol = Symbol('inspect fields');
const kRoot: unique symbol = Symbol('root');

const MAX_PARTS = 1_000_000;

/** The options of `slice()`. */
export interface SliceOptions {
  /**
   * Make a part: a view that is not cut to its parent, has a `byteLength`, and fails with
   * `EPARTIALREAD` if the data is shorter. It needs a finite `end`. Default: `false`.
   */
  exact?: boolean | undefined;
}

/** The events of a slicer, which its views pass on. A `BufferSlicer` emits neither. */
interface SlicerEvents {
  /** The slicer has closed its fd or its reader, or has released its members. */
  close: () => void;
  /** That closing has failed. */
  error: (error: NodeJS.ErrnoException) => void;
}

export interface Slicer {
  on<Event extends keyof SlicerEvents>(event: Event, listener: SlicerEvents[Event]): this;
  on(event: string | symbol, listener: AnyListener): this;
  once<Event extends keyof SlicerEvents>(event: Event, listener: SlicerEvents[Event]): this;
  once(event: string | symbol, listener: AnyListener): this;
  addListener<Event extends keyof SlicerEvents>(event: Event, listener: SlicerEvents[Event]): this;
  addListener(event: string | symbol, listener: AnyListener): this;
  prependListener<Event extends keyof SlicerEvents>(
    event: Event,
    listener: SlicerEvents[Event],
  ): this;
  prependListener(event: string | symbol, listener: AnyListener): this;
  prependOnceListener<Event extends keyof SlicerEvents>(
    event: Event,
    listener: SlicerEvents[Event],
  ): this;
  prependOnceListener(event: string | symbol, listener: AnyListener): this;
}

/** What every slicer and every view does. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the interface only types inherited methods
export abstract class Slicer extends EventEmitter {
  /** @internal */
  declare [kSource]: Source;
  /** @internal */
  declare [kIoStrategy]: IoStrategy;
  /** @internal */
  declare [kOwnQueue]?: Queue;
  /** @internal */
  declare [kListeningViews]?: Set<Slice>;
  /** @internal */
  declare [kCoerceArguments]?: CoerceArguments;
  /** @internal */
  declare [kRoot]?: Slicer;

  /**
   * How many references are held: one for each `ref()` and for each open stream. A buffer's streams
   * hold none.
   */
  declare refCount: number;

  /** Takes a reference, which keeps an `autoClose` fd open. */
  ref(): void {
    this.refCount += 1;
  }

  /** Releases a reference. One too many throws `invalid unref`. */
  unref(): void {
    if (this.refCount < 1) throw invalidUnref();
    this.refCount -= 1;
  }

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
    if (fillsWholeBuffer(buffer, args)) {
      const onRead = args[3];
      const queue = this[kOwnQueue];
      if (queue && tryCachedRead(this[kSource], queue, buffer, args[2], onRead)) return undefined;
      const answer: Done<number> = (error, count = 0) => onRead(error, count, buffer);
      return this[kIoStrategy].read(this[kSource], buffer as Buffer, args[2], answer);
    }
    const callback = takeCallback<T>(args);
    if (callback)
      return call(this, 'read', buffer, args, callback, this[kCoerceArguments] ?? coerceForView);
    const reading = toPromise<number>((done) => call(this, 'read', buffer, args, done));
    return reading.then((bytesRead) => ({ bytesRead, buffer }));
  }

  /**
   * Writes from `buffer`, as `fs.write` does, except that a short write is continued. The count is
   * short with no error only if a non-blocking fd has filled up.
   */
  write<T extends NodeJS.ArrayBufferView>(
    buffer: T,
    offset: number,
    length: number,
    position: Position,
    callback: CallCallback<T>,
  ): void;
  /**
   * Writes from `buffer`, as `FileHandle`'s `write` does, except that a short write is continued.
   * An error that comes after some bytes were stored has their count as `bytesWritten`.
   */
  write<T extends NodeJS.ArrayBufferView>(
    buffer: T,
    ...where: [offset: number, length: number, position: Position] | [options?: CallOptions]
  ): Promise<{ bytesWritten: number; buffer: T }>;
  write<T>(buffer: T, ...args: unknown[]): unknown {
    const callback = takeCallback<T>(args);
    if (callback)
      return call(this, 'write', buffer, args, hideEagain(callback), this[kCoerceArguments]);
    return new NativePromise((resolve, reject) => {
      call(this, 'write', buffer, args, (error, bytesWritten) => {
        if (!error) resolve({ bytesWritten, buffer });
        else reject(bytesWritten > 0 ? Object.assign(error, { bytesWritten }) : error);
      });
    });
  }

  /**
   * A Readable over a range.
   * @example slicer.createReadStream({ start: 100, end: 200 }).pipe(response);
   */
  createReadStream(options?: ReadStreamOptions): ReadStream {
    return withContext(
      this[kIoStrategy].readStream(this[kSource], streamOptions(this, options)),
      this,
    );
  }

  /**
   * A Writable over a range. The first chunk that would cross `end` fails it with `ETOOBIG`.
   * @example await pipeline(request, slicer.createWriteStream({ start: 100, end: 200 }));
   */
  createWriteStream(options?: WriteStreamOptions): WriteStream {
    return withContext(
      this[kIoStrategy].writeStream(this[kSource], streamOptions(this, options)),
      this,
    );
  }

  /**
   * A web stream over a range. It reads only when pulled, and holds no reference before that.
   * @example return new Response(slicer.readableWebStream());
   */
  readableWebStream(options?: ReadRangeOptions): ReadableStream<Uint8Array> {
    return webStream(this[kSource], toOptions(options));
  }

  /**
   * Iterates over a range through reused memory: a chunk is valid only until the next step.
   * @example for await (const chunk of slicer.chunks()) hash.update(chunk);
   */
  chunks(options?: ChunksOptions): AsyncGenerator<Buffer, void> {
    return chunks(this[kSource], toOptions(options));
  }

  /** The present length in bytes. */
  size(): Promise<number> {
    const { storage, lifetime } = this[kSource];
    return lifetime.run('fstat', () => storage.size());
  }

  /** A copy of a range as one Buffer, cut at the end of the data. */
  bytes(options?: ReadRangeOptions): Promise<OwnBuffer> {
    return attempt(() => bytes(this[kSource], toOptions(options), this[kIoStrategy].copyNow));
  }

  // The type parameter lets a subclass override `slice()` with a method that returns any `Slice`.
  /** A part: a view of exactly `end - start` bytes, which fails to read if the data is shorter. */
  slice<Exact extends true>(
    start: number,
    end: number,
    options: { exact: Exact },
  ): Exact extends true ? Part : Slice;
  /**
   * A view of the bytes from `start` up to `end`, whose own positions count from 0.
   * @param start Default: 0.
   * @param end Exclusive. Default: no bound.
   */
  slice(start?: number, end?: number, options?: SliceOptions): Slice;
  slice(start?: number, end?: number, options?: SliceOptions): Slice {
    return new Slice(this, start, end, Boolean(toOptions(options).exact));
  }

  /** Views that cover the data once, in order. All but the last have `partSize` bytes. */
  async split(partSize: number): Promise<Parts> {
    const step = toSize('partSize', partSize);
    const size = await measure(this[kSource]);
    if (size / step > MAX_PARTS) {
      throw outOfRange('partSize', `large enough for ${MAX_PARTS} parts at most`, partSize);
    }
    const parts: Part[] = [];
    for (let start = 0; start < size; start += step) {
      parts.push(new Slice(this, start, Math.min(size, start + step), true) as Part);
    }
    return parts;
  }

  /**
   * What `console.log` shows of this kind of slicer.
   * @internal
   */
  [kInspectFields](): object {
    return {};
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](depth: number, options: InspectOptions): string {
    const { name } = this.constructor;
    if (depth < 0) return `[${name}]`;
    const closed = this[kSource]?.lifetime.closing && { closed: true };
    const fields = { ...this[kInspectFields](), refCount: this.refCount, ...closed };
    return `${name} ${util.inspect(fields, options)}`;
  }
}

/** Any slicer but a view: one over a file, a buffer, a reader or a URL, or the result of `concat()`. */
export interface ClosableSlicer extends Slicer {
  /** Finishes queued calls, fails open streams with `ECLOSED`, and frees what the slicer holds. */
  close(): Promise<void>;
  /** `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}

/**
 * fd-slicer accepts any value as a stream's options, so `FdSlicer` and `BufferSlicer` do too. Other
 * slicers and views check.
 */
const streamOptions = <T extends object>(slicer: Slicer, options?: T): Partial<T> =>
  slicer[kCoerceArguments] ? options || {} : toOptions(options);

function call<T>(
  slicer: Slicer,
  syscall: 'read' | 'write',
  buffer: T,
  args: unknown[],
  callback: CallCallback<T>,
  coerce?: CoerceArguments,
): void {
  const source = slicer[kSource];
  const { lifetime } = source;
  const given = coerce ? coerce(syscall, buffer, args) : buffer;
  const { bytes, position } = parseCall(syscall, given, args);
  const accepted = !lifetime.closing;
  const answer: Done<number> = (error, count = 0) => {
    // `close()` has been waiting for this write, and must reject if it fails.
    if (error && syscall === 'write' && accepted && lifetime.closing) lifetime.recordFailure(error);
    callback(error, count, buffer);
  };
  slicer[kIoStrategy][syscall](source, bytes, position, answer);
}

/**
 * A view of part of a slicer, whose own positions count from 0. It holds no reference, and passes
 * `ref()`, `unref()`, `'close'` and `'error'` through.
 */
export class Slice extends Slicer {
  /** Where the view starts in its parent. */
  readonly start: number;
  /** Where the view ends in its parent: exclusive, and `Infinity` if it has no bound. */
  readonly end: number;
  /** The length in bytes. It is set only on a part, since a file's size can change. */
  declare readonly byteLength?: number;
  /** @internal */
  override readonly [kRoot]: Slicer;

  /** @internal */
  constructor(parent: Slicer, start: unknown, end: unknown, isPart: boolean) {
    super();
    if (!parent?.[kSource]) throw illegalConstructor("a slicer's slice()");
    const source = parent[kSource];
    const from = toCount('start', start ?? 0);
    const to = toEndAfter(from, end);
    if (isPart && to > Number.MAX_SAFE_INTEGER) throw exactWithoutEnd(end);
    const cutAt = isPart ? to : defaultEnd(source);
    this.start = Math.min(from, cutAt);
    this.end = Math.min(to, cutAt);
    const length = this.end - this.start;
    if (isPart) this.byteLength = length;
    const isExact = isPart || source.requiredLength !== undefined;
    // A part may claim more than its parent has, but its storage never reaches outside the parent's.
    const { limit } = source.storage;
    const base = Math.min(from, limit);
    const section = parent[kIoStrategy].section(source, base, Math.min(to, limit));
    this[kSource] = narrow(source, section, base, isExact ? length : undefined);
    this[kIoStrategy] = parent[kIoStrategy];
    this[kRoot] = parent[kRoot] ?? parent;
  }

  override ref(): void {
    this[kRoot].ref();
  }

  override unref(): void {
    this[kRoot].unref();
  }

  /** @internal */
  override [kInspectFields](): object {
    const { start, end, byteLength } = this;
    return byteLength === undefined ? { start, end } : { start, end, byteLength };
  }
}

/**
 * A view that knows its length, from `split()` or from `slice()` with `exact`. It and its own views
 * are read as `exact` unless the caller says otherwise.
 */
export interface Part extends Slice {
  readonly byteLength: number;
}

/**
 * The result of `split()`. It is a `Slice[]` too, so that a caller can push other views into it.
 */
type Parts = Part[] & Slice[];

Object.defineProperty(Slice.prototype, 'refCount', {
  get(this: Slice) {
    return this[kRoot].refCount;
  },
  set(this: Slice, count: number) {
    this[kRoot].refCount = count;
  },
});

// A slicer refers to a view only while the view has 'close' or 'error' listeners, so all other
// views can be garbage-collected.
for (const name of ['on', 'addListener', 'prependListener', 'off', 'removeListener'] as const) {
  Slice.prototype[name] = function (this: Slice, event: string | symbol, listener: AnyListener) {
    EventEmitter.prototype[name].call(this, event, listener);
    const listens = this.listenerCount('close') + this.listenerCount('error') > 0;
    this[kRoot][kListeningViews]?.[listens ? 'add' : 'delete'](this);
    return this;
  };
}
