import { Hold } from '../storage/hold.js';
import type { Source } from '../storage/source.js';
import { type Written, writeAll } from '../storage/storage.js';
import { type Done, ignore, soon, toCallback } from '../support/async.js';
import { errorMonitor, Writable } from '../support/host.js';
import { type RangeOptions, toCount, toEnd } from '../support/range.js';
import { admit, answerAndGather, answerOnce, type Entry, report } from './batch.js';
import {
  begin,
  type Callback,
  fail,
  fromSlicer,
  ignoreNextError,
  kState,
  type StreamOptions,
  toNodeOptions,
} from './options.js';
import { type ClosingState, interrupt } from './write-closing.js';

/** The options of `createWriteStream()`. Writing past `end` fails with `ETOOBIG`. */
export interface WriteStreamOptions extends RangeOptions, StreamOptions {
  /** How many bytes may wait before `write()` returns `false`. Default: Node's own. */
  highWaterMark?: number | undefined;
  /** As in Node's streams. Strings are written as bytes either way. Default: `true`. */
  decodeStrings?: boolean | undefined;
  /** Sync the file to its device before `'finish'`. Default: `false`. */
  flush?: boolean | undefined;
  /** As in Node's streams: `'finish'` waits until this calls back. */
  final?: ((callback: (error?: Error | null) => void) => void) | undefined;
}

/** The step that a subclass can take over: putting chunks at `pos`. */
export const kStore: unique symbol = Symbol('store');

/** Where a stream is. A caller may move it, as it may Node's `fs.WriteStream`. */
export type WritePosition = Pick<WriteStream, 'start' | 'endOffset' | 'pos' | 'bytesWritten'>;

interface WriteState extends ClosingState {
  readonly place: WritePosition;
  /** The storage's error for a write or a sync. It is known a tick before Node is told. */
  storageError: Error | null;
}

/** A Writable over a range of a slicer or a view. It emits `'progress'` for each chunk written. */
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
  constructor(source: Source, options: WriteStreamOptions, positionOwner?: WritePosition) {
    const { limit } = fromSlicer(source, 'createWriteStream').storage;
    const start = toCount('start', options.start ?? 0);
    const end = toEnd(options.end) ?? limit;
    super(toNodeOptions(options));
    const place = positionOwner ?? this;
    place.bytesWritten = 0;
    place.start = place.pos = start;
    place.endOffset = end;
    const hold = new Hold(source.lifetime);
    this[kState] = {
      failure: null,
      place,
      source,
      hold,
      batch: undefined,
      storageError: null,
      awaited: false,
      inFinal: false,
    };
    if (options.flush || options.final) this._final = (done) => lastStep(this, options, done);
    // The reference lasts until here, since the callback of `end()` may still open the next stream.
    this.on('finish', () => hold.release());
    // A stream that fails before 'finish' never gets there, so nothing else would release its reference.
    if (options.autoDestroy === false) {
      this.on(errorMonitor, (error) => this.writableFinished || fail(this, error));
    }
    const watchesSignal = Boolean(options.signal);
    begin(
      this,
      hold.take('write', (reason) => interrupt(this, reason, watchesSignal)),
      options,
    );
  }

  /**
   * Lets each chunk of a batch be answered by itself.
   * @internal
   */
  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback) {
    if (typeof encoding === 'function') return super.write(chunk, answerOnce(encoding));
    const answer = typeof callback === 'function' ? answerOnce(callback) : undefined;
    return super.write(chunk, encoding as BufferEncoding, answer);
  }

  /**
   * Keeps the callback in its caller's async context. If it threw, Node would never emit 'finish'.
   * @internal
   */
  override end(...args: unknown[]): this {
    const bound = args.map((arg) =>
      typeof arg === 'function' ? answerOnce(arg as Callback) : arg,
    );
    return super.end(...(bound as []));
  }

  /** @internal */
  override _write(chunk: unknown, encoding: BufferEncoding, callback: Callback): void {
    writeBatch.call(this, [{ chunk, encoding }], callback);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    const state = this[kState];
    const { hold, awaited } = state;
    const { lifetime } = state.source;
    // A write may have failed already, with its 'error' still to come.
    const known = error ?? state.failure;
    if (known && awaited) lifetime.fail(known);
    hold.stop(() => {
      if (state.storageError && lifetime.closing) lifetime.fail(state.storageError);
      const outcome = known ?? state.storageError;
      // Whoever destroys a stream is done with it, so an error that comes to light then needs no listener.
      if (outcome && !error) ignoreNextError(this);
      callback(outcome);
    });
    hold.release();
  }

  /** @internal */
  [kStore](chunks: Buffer[], done: (written: Written) => void): void {
    const state = this[kState];
    const { hold, source, place } = state;
    const writing = hold.run('write', () => writeAll(source.storage, chunks, place.pos));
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
  // Node goes on through its buffer after an error that comes at once.
  if (state.failure) return void callback(state.failure);
  const { limit } = state.source.storage;
  const { endOffset, pos } = state.place;
  const end = Number.isNaN(endOffset) ? limit : Math.min(endOffset, limit);
  const { chunks, refusal } = admit(entries, Math.max(0, end - pos));
  const onWritten = (written: Written): void => {
    const { count, error } = written;
    const waited = this.writableLength;
    report(this, entries, chunks, written);
    const failure = error ?? refusal;
    state.failure ??= failure;
    state.batch = undefined;
    const drains = this.writableNeedDrain && this.writableLength === waited && waited === count;
    if (failure || entries.length === 1 || !drains) callback(failure);
    else answerAndGather(this, state.source.lifetime, callback);
  };
  state.batch = entries;
  if (chunks.length === 0) onWritten({ count: 0, error: null });
  else this[kStore](chunks, onWritten);
}

function lastStep(stream: WriteStream, options: WriteStreamOptions, callback: Callback): void {
  const state = stream[kState];
  const onSynced: Done = (error) => {
    state.failure ??= error;
    if (error || typeof options.final !== 'function') callback(error);
    else runFinal(stream, options.final, callback);
  };
  const sync = (): Promise<void> =>
    state.source.storage.sync().catch((error) => {
      state.storageError ??= error;
      throw error;
    });
  if (options.flush) toCallback(state.hold.run('fsync', sync), onSynced);
  else onSynced(null);
}

/**
 * A `close()` that comes while the option `final` runs may be the hook's own, and so can't wait for
 * it. One that follows `end()` at once is not, and the hook may still need the fd.
 */
function runFinal(stream: WriteStream, final: (done: Callback) => void, callback: Callback): void {
  const state = stream[kState];
  const enter = (): void => {
    state.inFinal = true;
    state.source.lifetime.interruptAgain(state.hold);
  };
  soon(enter);
  enter();
  final.call(stream, callback);
  state.inFinal = false;
}
