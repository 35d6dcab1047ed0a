import { errorMonitor } from 'node:events';
import { Writable } from 'node:stream';
import { Hold, type Source } from '../storage/lifetime.js';
import { type Done, guard, nextTick, toCallback } from '../support/async.js';
import { flatten, toBuffer } from '../support/buffers.js';
import { tooBig } from '../support/errors.js';
import { type RangeOptions, toCount, toLimit } from '../support/range.js';
import {
  abandon,
  begin,
  hush,
  hushIfCallers,
  kState,
  loudly,
  type State,
  type StreamOptions,
  toNodeOptions,
} from './options.js';

type Callback = (error?: Error | null) => void;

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

/** A chunk that waited, as Node hands it over. */
interface Entry {
  chunk: unknown;
  encoding: BufferEncoding;
  callback?: Callback & { once?: boolean };
}

interface WriteState extends State {
  readonly source: Source;
  failure: Error | null;
  awaitedByClose: boolean;
}

/** A Writable over a range of a slicer or a view. It emits `'progress'` for each chunk written. */
export class WriteStream extends Writable {
  /** The first byte of the range. */
  start: number;
  /** The `end` that was given, or else the length of the data or `Infinity`. `NaN` is no limit. */
  endOffset: number;
  /** Where the next chunk goes. */
  pos: number;
  /** The bytes of all chunks that were written whole. */
  bytesWritten = 0;
  /** @internal */
  [kState]: WriteState;

  /** @internal */
  constructor(source: Source, options: WriteStreamOptions) {
    const start = toCount('start', options.start ?? 0);
    const end = toLimit(options.end) ?? source.storage.limit;
    super(toNodeOptions(options));
    this.start = this.pos = start;
    this.endOffset = end;
    const hold = new Hold(source.lifetime, (reason) => interrupt(this, reason));
    this[kState] = {
      hold,
      loud: false,
      source,
      failure: null,
      awaitedByClose: false,
    };
    if (options.flush || options.final)
      this._final = loudly((callback) => lastStep(this, options, callback));
    // Not sooner, since the callback of `end()` may still open the next stream.
    this.on('finish', () => hold.release());
    // A stream that failed can never finish, so nothing else would release its reference.
    if (options.autoDestroy === false) this.on(errorMonitor, (error) => this.destroy(error));
    begin(this, 'write', options);
  }

  /**
   * Node answers the chunks of a batch together: all with one error, and none after a callback
   * that throws. This lets each be answered by itself.
   * @internal
   */
  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback) {
    let done = typeof encoding === 'function' ? encoding : callback;
    if (typeof done !== 'function') return super.write(chunk, encoding as BufferEncoding);
    const answer: NonNullable<Entry['callback']> = (error) => {
      if (done) guard(done, error);
      done = undefined;
    };
    answer.once = true;
    // Node 18 forgets a chunk that is written from the callback of a failed `end()`.
    const { failure } = this[kState];
    if (failure && !this.destroyed) nextTick(() => answer(failure));
    return super.write(chunk, (done === encoding ? undefined : encoding) as BufferEncoding, answer);
  }

  /** @internal */
  override _write(chunk: unknown, encoding: BufferEncoding, callback: Callback): void {
    writeBatch(this, [{ chunk, encoding }], callback);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    const { hold, source, awaitedByClose } = this[kState];
    if (error) hushIfCallers(this, error);
    if (error && awaitedByClose) source.lifetime.fail(error);
    hold.cancel(() => callback(error));
    hold.release();
  }
}

const ownWrite = WriteStream.prototype._write;

function ownWritev(this: WriteStream, entries: Entry[], callback: Callback): void {
  writeBatch(this, entries, callback);
}

// Node asks for `_writev` before each batch, and without it hands the chunks to `_write` one by one.
Object.defineProperty(WriteStream.prototype, '_writev', {
  configurable: true,
  get(this: Partial<WriteStream>) {
    // A wrapper around `_write` must see every chunk. Memory answers at once, and Node loses what a
    // listener writes during such a batch.
    return this._write === ownWrite && !this[kState]?.source.storage.memory ? ownWritev : null;
  },
  set(this: WriteStream, value: unknown) {
    Object.defineProperty(this, '_writev', { value, writable: true, configurable: true });
  },
});

function writeBatch(stream: WriteStream, entries: Entry[], callback: Callback): void {
  const state = stream[kState];
  const { storage } = state.source;
  // Node goes on through its buffer after an error that comes at once.
  if (state.failure) return void callback(state.failure);
  const chunks: Buffer[] = [];
  const limit = Math.min(
    Number.isNaN(stream.endOffset) ? Infinity : stream.endOffset,
    storage.limit,
  );
  let room = Math.max(0, limit - stream.pos);
  let refusal: Error | null = null;
  try {
    for (let index = 0; index < entries.length; index++) {
      const { chunk, encoding } = entries[index] as Entry;
      const bytes =
        typeof chunk === 'string'
          ? Buffer.from(chunk, encoding)
          : toBuffer('chunk', flatten(chunk));
      room -= bytes.length;
      if (room < 0) throw tooBig();
      chunks.push(bytes);
    }
  } catch (error) {
    // The chunks before the refused one are still written.
    refusal = error as Error;
  }
  const onWritten: Done<number> = (error, written = 0) => {
    const waited = stream.writableLength;
    report(stream, entries, chunks, error ? written : undefined);
    const failure = error ?? refusal;
    state.failure = failure;
    if (failure) state.loud = true;
    const drains = stream.writableNeedDrain && stream.writableLength === waited;
    if (!failure && entries.length > 1 && drains && waited === written) gather(stream, callback);
    else callback(failure);
  };
  if (chunks.length === 0) onWritten(null);
  else state.hold.run('write', (done) => storage.write(chunks, stream.pos, done), onWritten);
}

/** Counts and announces each chunk that was written whole: all, or those within `only` bytes. */
function report(stream: WriteStream, entries: Entry[], chunks: Buffer[], only = Infinity): void {
  const announce = (): boolean => stream.emit('progress');
  for (let index = 0, left = only; index < chunks.length; index++) {
    const { length } = chunks[index] as Buffer;
    if (left === 0 || length > left) return;
    left -= length;
    stream.pos += length;
    stream.bytesWritten += length;
    guard(announce);
    // The last callback is left to Node, which emits 'drain' before it.
    const early = index < entries.length - 1 ? entries[index]?.callback : undefined;
    if (early?.once) early(null);
  }
}

/** Makes one batch of what a 'drain' listener writes, whose first chunk would else travel alone. */
function gather(stream: WriteStream, callback: Callback): void {
  const { lifetime } = stream[kState].source;
  let corked = true;
  const send = (): void => {
    if (!corked) return;
    corked = false;
    lifetime.gathering = undefined;
    stream.uncork();
  };
  lifetime.gathering = send;
  stream.cork();
  try {
    callback(null);
  } finally {
    send();
  }
}

function lastStep(stream: WriteStream, options: WriteStreamOptions, callback: Callback): void {
  const state = stream[kState];
  const onSynced: Callback = (error) => {
    if (error || typeof options.final !== 'function') callback(error);
    else options.final.call(stream, callback);
  };
  if (!options.flush) onSynced();
  else state.hold.run('fsync', (done) => toCallback(state.source.storage.sync(), done), onSynced);
}

/** `close()` waits for a stream that was ended, and answers for its error. */
function interrupt(stream: WriteStream, reason: Error): void {
  if (stream.destroyed) return;
  // `end(chunk)` does not mark the stream as ended if that chunk is refused at once.
  if (!stream.writableEnded && !stream.errored) return void abandon(stream, reason);
  stream[kState].awaitedByClose = true;
  hush(stream);
}
