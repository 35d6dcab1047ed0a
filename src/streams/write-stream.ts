import type { Readable } from 'node:stream';
import { Hold } from '../storage/hold.js';
import { announceWrite, defaultEnd, type Source } from '../storage/source.js';
import { type Written, writeAll } from '../storage/storage.js';
import { callInMicrotask, callInTick, type Done, ignore, toCallback } from '../support/async.js';
import { lengthOf } from '../support/buffers.js';
import { exactWithoutEnd, partialWrite } from '../support/errors.js';
import { type AnyListener, errorMonitor, Writable } from '../support/host.js';
import { type RangeOptions, toCount, toEnd } from '../support/range.js';
import { callbackOnce, type Entry, reportChunks, takeAcceptable } from './batch.js';
import {
  assertFromSlicer,
  type Callback,
  fail,
  failIfRefused,
  ignoreNextError,
  kState,
  type StreamOptions,
  toNodeOptions,
} from './common.js';
import { flushPendingBatch, type GatherState, gatherAfterDrain } from './gather.js';
import { type ClosingState, interrupt } from './write-closing.js';

/** The options of `createWriteStream()`. Writing past `end` fails with `ETOOBIG`. */
export interface WriteStreamOptions extends RangeOptions, StreamOptions {
  /** How many bytes may wait before `write()` returns `false`. Default: Node's own. */
  highWaterMark?: number | undefined;
  /** As in Node's streams. Strings are written as bytes either way. Default: `true`. */
  decodeStrings?: boolean | undefined;
  /**
   * Fail with `EPARTIALWRITE` if the stream is ended before it has filled its range. The range needs a
   * bound: `end`, or the end of a view or a buffer. Default: `false`, on a part too.
   */
  exact?: boolean | undefined;
  /** Sync the file to its device before `'finish'`. Default: `false`. */
  flush?: boolean | undefined;
  /** As in Node's streams: `'finish'` waits until this calls back. */
  final?: ((callback: (error?: Error | null) => void) => void) | undefined;
}

/** The step that a subclass can take over: putting chunks at `pos`. */
export const kStore: unique symbol = Symbol('store');

/** A stream's range and position. A caller may change them, as on Node's `fs.WriteStream`. */
export type WritePosition = Pick<WriteStream, 'start' | 'endOffset' | 'pos' | 'bytesWritten'>;

interface WriteState extends ClosingState, GatherState {
  readonly offsets: WritePosition;
  /**
   * The error of a write or a sync. It is recorded a tick before Node is told, so that a
   * `destroy()` in between can report it.
   */
  storageError: Error | null;
}

/** Node's own events are repeated here, because the overloads below hide those of `Writable`. */
interface WriteStreamEvents {
  /** A chunk has been written, and `bytesWritten` includes it. */
  progress: () => void;
  close: () => void;
  drain: () => void;
  error: (error: NodeJS.ErrnoException) => void;
  finish: () => void;
  pipe: (source: Readable) => void;
  unpipe: (source: Readable) => void;
}

export interface WriteStream {
  on<Event extends keyof WriteStreamEvents>(event: Event, listener: WriteStreamEvents[Event]): this;
  on(event: string | symbol, listener: AnyListener): this;
  once<Event extends keyof WriteStreamEvents>(
    event: Event,
    listener: WriteStreamEvents[Event],
  ): this;
  once(event: string | symbol, listener: AnyListener): this;
  addListener<Event extends keyof WriteStreamEvents>(
    event: Event,
    listener: WriteStreamEvents[Event],
  ): this;
  addListener(event: string | symbol, listener: AnyListener): this;
  prependListener<Event extends keyof WriteStreamEvents>(
    event: Event,
    listener: WriteStreamEvents[Event],
  ): this;
  prependListener(event: string | symbol, listener: AnyListener): this;
  prependOnceListener<Event extends keyof WriteStreamEvents>(
    event: Event,
    listener: WriteStreamEvents[Event],
  ): this;
  prependOnceListener(event: string | symbol, listener: AnyListener): this;
}

/** A Writable over a range of a slicer or a view. It emits `'progress'` for each chunk written. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the interface only types inherited methods
export class WriteStream extends Writable {
  /** The first byte of the range. */
  declare start: number;
  /** The `end` that was given, or else the length of the data or `Infinity`. `NaN` is no limit. */
  declare endOffset: number;
  /** Where the next chunk goes. */
  declare pos: number;
  /** The bytes of all chunks that were written whole. */
  declare bytesWritten: number;
  /** @internal */
  [kState]: WriteState;

  /** @internal */
  constructor(source: Source, options: WriteStreamOptions, offsetsHolder?: WritePosition) {
    assertFromSlicer(source, 'createWriteStream');
    const start = toCount('start', options.start ?? 0);
    const end = toEnd(options.end) ?? defaultEnd(source);
    if (options.exact && requiredEnd(source, end) === Infinity) throw exactWithoutEnd(options.end);
    super(toNodeOptions(options));
    const offsets = offsetsHolder ?? this;
    offsets.bytesWritten = 0;
    offsets.start = offsets.pos = start;
    offsets.endOffset = end;
    const hold = new Hold(source.lifetime);
    this[kState] = {
      failure: null,
      offsets,
      source,
      hold,
      batch: undefined,
      beforeWrite: undefined,
      storageError: null,
      isAwaitedByClose: false,
      inFinal: false,
    };
    if (options.exact || options.flush || options.final)
      this._final = (done) => beforeFinish(this, options, done);
    // The reference is held until 'finish', because the callback of `end()` may still open the next
    // stream.
    this.on('finish', () => hold.release());
    // Without `autoDestroy`, nothing else would release the reference of a stream that fails before
    // 'finish'.
    if (options.autoDestroy === false) {
      this.on(errorMonitor, (error) => this.writableFinished || fail(this, error));
    }
    const watchesSignal = Boolean(options.signal);
    failIfRefused(
      this,
      hold.take('write', (reason) => interrupt(this, reason, watchesSignal)),
      options,
    );
  }

  /**
   * Wraps the callback, so that each chunk of a batch gets its own result.
   * @internal
   */
  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback) {
    this[kState].beforeWrite?.();
    if (typeof encoding === 'function') return super.write(chunk, callbackOnce(encoding));
    const once = typeof callback === 'function' ? callbackOnce(callback) : undefined;
    return super.write(chunk, encoding as BufferEncoding, once);
  }

  /**
   * Wraps the callback, to keep it in its caller's async context. Also, Node would never emit
   * 'finish' after a callback that throws.
   * @internal
   */
  override end(...args: unknown[]): this {
    const bound = args.map((arg) =>
      typeof arg === 'function' ? callbackOnce(arg as Callback) : arg,
    );
    flushPendingBatch(this);
    return super.end(...(bound as []));
  }

  /**
   * Starts the chunks that are being gathered, which the caller's cork must not hold back.
   * @internal
   */
  override cork(): void {
    flushPendingBatch(this);
    super.cork();
  }

  /**
   * Starts the chunks that are being gathered, which Node would drop.
   * @internal
   */
  override destroy(...args: [error?: Error]): this {
    flushPendingBatch(this);
    return super.destroy(...args);
  }

  /** @internal */
  override _write(chunk: unknown, encoding: BufferEncoding, callback: Callback): void {
    writeBatch.call(this, [{ chunk, encoding }], callback);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    const state = this[kState];
    const { hold, isAwaitedByClose } = state;
    const { lifetime } = state.source;
    // A write may have failed already, with its 'error' still to come.
    const knownError = error ?? state.failure;
    if (knownError && isAwaitedByClose) lifetime.recordFailure(knownError);
    hold.stop(() => {
      if (state.storageError && lifetime.closing) lifetime.recordFailure(state.storageError);
      const outcome = knownError ?? state.storageError;
      // The caller of `destroy()` is done with the stream, so an error that surfaces afterwards
      // needs no listener.
      if (outcome && !error) ignoreNextError(this);
      callback(outcome);
    });
    hold.release();
  }

  /** @internal */
  [kStore](chunks: Buffer[], done: (written: Written) => void): void {
    const state = this[kState];
    const { hold, source, offsets } = state;
    const length = lengthOf(chunks);
    const announced = offsets.pos;
    announceWrite(source, announced, length);
    const writing = hold.run('write', () => {
      // The caller may have moved `pos` while the write was queued.
      if (offsets.pos !== announced) announceWrite(source, offsets.pos, length);
      source.lifetime.pacer.count(length);
      return writeAll(source.storage, chunks, offsets.pos);
    });
    writing.then(({ error }) => {
      state.storageError ??= error;
    }, ignore);
    toCallback(writing, (error, written) => done(written ?? { count: 0, error }));
  }
}

const ownWrite = WriteStream.prototype._write;

// Node asks for `_writev` before each batch, and without it hands the chunks to `_write` one by one.
Object.defineProperty(WriteStream.prototype, '_writev', {
  configurable: true,
  get(this: WriteStream) {
    // A wrapper around `_write` must see every chunk.
    return this._write === ownWrite ? writeBatch : null;
  },
  set(this: WriteStream, value: unknown) {
    Object.defineProperty(this, '_writev', { value, writable: true, configurable: true });
  },
});

function writeBatch(this: WriteStream, entries: Entry[], callback: Callback): void {
  const state = this[kState];
  // After a synchronous error, Node still passes on the rest of its buffer.
  if (state.failure) return void callback(state.failure);
  const { limit } = state.source.storage;
  const { endOffset, pos } = state.offsets;
  const end = Number.isNaN(endOffset) ? limit : Math.min(endOffset, limit);
  const { chunks, refusal } = takeAcceptable(entries, Math.max(0, end - pos));
  const onWritten = (written: Written): void => {
    const { count, error } = written;
    const bufferedBefore = this.writableLength;
    reportChunks(this, entries, chunks, written);
    const failure = error ?? refusal;
    state.failure ??= failure;
    state.batch = undefined;
    const drains =
      this.writableNeedDrain && this.writableLength === bufferedBefore && bufferedBefore === count;
    if (!failure && entries.length > 1 && drains) gatherAfterDrain(this);
    callback(failure);
  };
  state.batch = entries;
  if (chunks.length === 0) onWritten({ count: 0, error: null });
  else this[kStore](chunks, onWritten);
}

/**
 * The position that a stream with `exact` must reach: its `end` if finite, or else the end of the
 * data.
 */
const requiredEnd = (source: Source, end: number): number =>
  end < Infinity ? end : defaultEnd(source);

/** Acts on the options `exact`, `flush` and `final`, in that order, until one of them fails. */
function beforeFinish(stream: WriteStream, options: WriteStreamOptions, callback: Callback): void {
  const state = stream[kState];
  const { pos, endOffset } = state.offsets;
  const mustReach = options.exact ? requiredEnd(state.source, endOffset) : pos;
  const finish: Done = (error) => {
    state.failure ??= error;
    if (error || typeof options.final !== 'function') callback(error);
    else runFinal(stream, options.final, callback);
  };
  const sync = (): Promise<void> =>
    state.source.storage.sync().catch((error) => {
      state.storageError ??= error;
      throw error;
    });
  // The error waits a tick, so that a `close()` right after `end()` reports it on a buffer too.
  if (pos < mustReach) callInTick(finish, partialWrite(pos, mustReach));
  else if (options.flush) toCallback(state.hold.run('fsync', sync), finish);
  else finish(null);
}

/**
 * Runs the `final` hook. A `close()` that is called during the hook may be the hook's own, so it
 * must not wait for the stream. But a `close()` that directly follows `end()` is the caller's, and
 * waits, because the hook may still need the fd. So `inFinal` is true while the hook runs
 * synchronously, false for the rest of that call stack, and true again from the next microtask.
 */
function runFinal(stream: WriteStream, final: (done: Callback) => void, callback: Callback): void {
  const state = stream[kState];
  const enter = (): void => {
    state.inFinal = true;
    state.source.lifetime.interruptOnNextClose(state.hold);
  };
  callInMicrotask(enter);
  enter();
  final.call(stream, callback);
  state.inFinal = false;
}
