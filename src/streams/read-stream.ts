import { Readable } from 'node:stream';
import { Hold, type Source } from '../storage/lifetime.js';
import { type Storage, take } from '../storage/storage.js';
import { type Done, nextTick } from '../support/async.js';
import { streamDestroyed } from '../support/errors.js';
import {
  type ReadRange,
  type ReadRangeOptions,
  shortfall,
  toEnd,
  toReadRange,
} from '../support/range.js';
import { Growth } from './growth.js';
import {
  abandon,
  begin,
  fail,
  hush,
  hushIfCallers,
  kState,
  type State,
  type StreamOptions,
  toNodeOptions,
} from './options.js';
import { Sharing } from './sharing.js';

/** The options of `createReadStream()`. */
export interface ReadStreamOptions extends ReadRangeOptions, StreamOptions {
  /**
   * The size of each read from a file, and of the stream's buffer. Default: Node's own, with
   * reads that grow while the consumer keeps up.
   */
  highWaterMark?: number | undefined;
  /** Yield strings in this encoding. Default: yield Buffers. */
  encoding?: BufferEncoding | undefined;
}

/** Node's smallest default. A program that lowers the default asks for small reads. */
const USUAL_READ = 16 * 1024;

interface ReadState extends State {
  readonly storage: Storage;
  readonly memory: Sharing | undefined;
  growth: Growth | undefined;
  readonly range: ReadRange;
  /** Whether Node waits for a `push()`. */
  asked: boolean;
  /** The size that `_read` was last asked for. */
  step: number;
  /** Whether the consumer's last `read()` found nothing. */
  starved: boolean;
  /** Whether the last read was short, so that the data may end there. */
  short: boolean;
  /** 'read' once there is nothing more to read, and 'pushed' once Node has been told. */
  end: 'read' | 'pushed' | undefined;
  /** What a read that nobody waited for has met. The next one reports it. */
  failure: Error | null;
  /** The error of a `close()` that waits to see whether the data is over. */
  closing: Error | undefined;
  /** Whether the stream is destroyed, but lets its buffer flow out first. */
  lingering: boolean;
}

/** A Readable over a range of a slicer or a view. */
export class ReadStream extends Readable {
  /** The first byte of the range. */
  start: number;
  /** The `end` that was given. */
  endOffset: number | undefined;
  /** Where the next read starts. It runs ahead of the consumer by what is buffered. */
  pos: number;
  /**
   * How many bytes the stream gives, or else it fails. Set only on a stream of Buffers from a part
   * that `split()` made, or with `exact` and a bound.
   */
  declare readonly byteLength?: number;
  /** @internal */
  [kState]: ReadState;

  /** @internal */
  constructor({ storage, lifetime, sized }: Source, options: ReadStreamOptions) {
    const shared = storage.memory;
    // To fd-slicer, `end: false` and `end: ''` are no bound on a buffer.
    const unbounded = shared && [false, ''].includes(options.end as never);
    const asked: ReadRangeOptions = unbounded
      ? { start: options.start, exact: options.exact }
      : options;
    const range = toReadRange(asked, storage.limit, sized);
    const memory = shared && new Sharing(shared, range);
    super(toNodeOptions(options));
    this.start = this.pos = range.start;
    this.endOffset = toEnd(asked.end);
    const yieldsBytes = !options.encoding && !options.objectMode;
    if (range.length !== undefined && yieldsBytes) this.byteLength = range.length;
    const grows = !memory && options.highWaterMark == null;
    this[kState] = {
      hold: new Hold(lifetime, (reason) => interrupt(this, reason)),
      loud: false,
      storage,
      memory,
      growth: grows && this.readableHighWaterMark >= USUAL_READ ? new Growth() : undefined,
      range,
      asked: false,
      step: 0,
      starved: false,
      short: false,
      end: undefined,
      failure: null,
      closing: undefined,
      lingering: false,
    };
    begin(this, 'read', options);
    // Unasked, as in fd-slicer: an empty range of a buffer ends even while it is paused, and Node
    // may never ask a stream whose `highWaterMark` is 0.
    const unasked = range.start === range.end || this.readableHighWaterMark === 0;
    if (memory && unasked && !this.destroyed) this._read(0);
  }

  /** @internal */
  override read(size?: number): unknown {
    const state = this[kState];
    // Some versions of Node flow on for a tick, into a cancelled `toWeb` stream that then throws.
    if (this.destroyed && this.readableFlowing && !state.lingering) return null;
    if (state.memory && !this.readableFlowing) return state.memory.take(this, super.read, size);
    if (size) {
      // What this leaves of a grown chunk would fill the buffer, and no 'readable' would follow.
      state.growth?.release();
      state.growth = undefined;
    }
    const chunk = super.read(size);
    if (size !== 0) state.starved = chunk === null;
    return chunk;
  }

  /** @internal */
  override unshift(chunk: unknown, encoding?: BufferEncoding): unknown {
    const { memory } = this[kState];
    if (memory) memory.putBack = true;
    return super.unshift(chunk, encoding);
  }

  /** @internal */
  override _read(size: number): void {
    const state = this[kState];
    state.asked = true;
    state.step = size;
    if (state.memory) {
      if (state.memory.push(this, this.endOffset)) finish(this);
    } else if (!state.hold.busy) readNext(this);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Done): void {
    const state = this[kState];
    // fd-slicer answers a `destroy()` with an 'error' up to the end of a file's stream. After that
    // the call does nothing, so the rest flows out and 'end' comes. Programs wait for one of them.
    const midway = !state.memory && state.end !== 'pushed';
    if (error) {
      if (!midway) hushIfCallers(this, error);
    } else if (midway && this.listenerCount('error') > 0) {
      error = streamDestroyed();
      // Listeners may be gone by the time that this is emitted.
      hush(this);
    } else if (!midway && !state.memory && this.readableFlowing && !this.readableEnded) {
      state.lingering = true;
      const stop = (): void => {
        if (state.lingering) release(this, null, callback);
      };
      this.once('end', stop).once('pause', stop);
      return;
    }
    release(this, error, callback);
  }
}

const ownRead = ReadStream.prototype._read;

/** The part of `_destroy` that owes nothing to fd-slicer. */
export function release(stream: ReadStream, error: Error | null, callback: Done): void {
  const state = stream[kState];
  state.lingering = false;
  state.growth?.release();
  if (!error && !state.hold.held && !state.hold.busy) return void callback(null);
  const letGo = (): void => state.hold.release();
  state.hold.cancel(() => {
    callback(error);
    if (!error) return letGo();
    // Only after the 'error', whose listener may open another stream to try again.
    stream.prependOnceListener('close', letGo);
    nextTick(letGo);
  });
}

/** Tells a stream that waits at the storage's `arrived` that there is news. */
export function readOn(stream: ReadStream): void {
  const { asked, hold, end } = stream[kState];
  if (asked && !hold.busy && !end) readNext(stream);
}

const endOf = (stream: ReadStream, limit: number): number =>
  Math.min(stream.endOffset ?? Infinity, limit);

/** @param probe Nobody wants a chunk. This only finds out whether the data is over. */
function readNext(stream: ReadStream, probe = false): void {
  const state = stream[kState];
  const { storage } = state;
  if (state.failure) return void fail(stream, state.failure);
  const position = stream.pos;
  const end = endOf(stream, storage.limit);
  const unchecked = storage.watched && position === stream.start;
  if (state.end || (position >= end && !unchecked)) return void finish(stream);
  const left = Math.max(0, Math.min(end, storage.arrived ?? end) - position);
  if (left === 0 && position < end) return;

  // A `highWaterMark` of 0 asks for no buffering, and names no size.
  const usual = Math.floor(Math.min(stream.readableHighWaterMark, state.step)) || USUAL_READ;
  const growth = probe ? undefined : state.growth;
  const length = growth?.next(stream, usual, left) ?? Math.min(usual, left);
  const reading = take(storage, position, length, position + length >= end);
  state.hold.run('read', reading, (error, bytes) => {
    if (stream.destroyed) return;
    const unwanted = probe && !state.asked && !state.closing;
    // To fail now would cost the consumer the bytes that are buffered.
    if (unwanted) state.failure = error;
    if (!bytes) return void (unwanted || fail(stream, error as Error));
    const reached = position + bytes.length;
    // The caller has moved the range in the meantime.
    if (stream.pos !== position || reached > Math.max(position, endOf(stream, Infinity))) {
      return readNext(stream);
    }
    if (bytes.length === 0) return finish(stream);
    state.short = bytes.length < length;
    if (state.closing) abandon(stream, state.closing);
    else if (!unwanted) deliver(stream, bytes, reached >= end);
  });
}

function deliver(stream: ReadStream, bytes: Buffer, last: boolean): void {
  const state = stream[kState];
  const { growth, hold } = state;
  stream.pos += bytes.length;
  // Whoever has wrapped `_read` decides when to read, and how much.
  const mayGrow = stream._read === ownRead && !state.short;
  const waiting = (stream.readableFlowing || state.starved) && mayGrow;
  if (growth) growth.streak = waiting ? growth.streak + 1 : 0;
  state.asked = state.starved = false;
  // The file fills the next chunk while the consumer works on this one.
  if (growth && growth.streak > 2 && stream.readableFlowing && !last) readNext(stream);
  let wantsMore: boolean;
  try {
    wantsMore = stream.push(bytes);
  } catch (exception) {
    // A 'data' listener threw, and Node did not get to ask for more.
    nextTick(() => stream.read(0));
    throw exception;
  }
  // The reference goes back with the last byte, also if the consumer does not ask again.
  if (!wantsMore && (last || state.short) && !hold.busy && !stream.destroyed) {
    readNext(stream, true);
  }
}

function finish(stream: ReadStream): void {
  const state = stream[kState];
  const error = shortfall(state.range, stream.pos);
  if (error) return void fail(stream, error);
  // Like fd-slicer, it pushes the end only when asked, since `destroy()` depends on that.
  state.end = state.asked ? 'pushed' : 'read';
  try {
    if (state.asked) stream.push(null);
  } finally {
    state.hold.release();
  }
}

/** `close()` spares a stream that has read its last byte, which may take one more read to know. */
function interrupt(stream: ReadStream, reason: Error): void {
  const state = stream[kState];
  if (stream.destroyed) return;
  const readAll = stream.pos > stream.start && stream.pos >= endOf(stream, state.storage.limit);
  if (readAll) return void state.hold.release();
  state.closing = reason;
  if (!state.short || state.failure) abandon(stream, reason);
  else if (!state.hold.busy) readNext(stream, true);
}
