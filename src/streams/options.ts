// What the read stream and the write stream share.
import type { Readable, Writable } from 'node:stream';
import type { Source } from '../storage/source.js';
import { ignore } from '../support/async.js';
import { illegalConstructor } from '../support/errors.js';
import { nextTick } from '../support/event-loop.js';
import { streams } from '../support/host.js';

export type Callback = (error?: Error | null) => void;

/** Node's options that read and write streams share. */
export interface StreamOptions {
  /** Destroys the stream with an `AbortError`. */
  signal?: AbortSignal | undefined;
  /** Whether the stream emits `'close'`. Default: `true`. */
  emitClose?: boolean | undefined;
  /** Whether the stream is destroyed once it is done. A failure before then always does it. Default: `true`. */
  autoDestroy?: boolean | undefined;
  /** As in Node's streams. Default: `false`. */
  objectMode?: boolean | undefined;
  /** The encoding of strings that come without one. Default: `'utf8'`. */
  defaultEncoding?: BufferEncoding | undefined;
  /** As in `EventEmitter`. Default: `false`. */
  captureRejections?: boolean | undefined;
  /** As in Node's streams: I/O waits until this calls back. */
  construct?: ((callback: (error?: Error | null) => void) => void) | undefined;
}

/**
 * A stream's state is under one symbol. Callers put properties of their own on streams, and
 * `#private` fields throw behind a Proxy.
 */
export const kState: unique symbol = Symbol('state');

export interface State {
  /** The error that the stream itself has run into, as opposed to one that it was given. */
  failure: Error | null;
}

export type Stream = (Readable | Writable) & { [kState]: State };

interface OwnOptions {
  highWaterMark?: number | undefined;
  encoding?: BufferEncoding | undefined;
  decodeStrings?: boolean | undefined;
}

/**
 * What Node's constructor gets. Left out are the options that would replace the stream's own
 * hooks, and an aborted signal, which would destroy the stream before its state exists.
 */
export const toNodeOptions = (given: StreamOptions & OwnOptions) => ({
  highWaterMark: given.highWaterMark,
  encoding: given.encoding,
  decodeStrings: given.decodeStrings,
  signal: given.signal?.aborted ? undefined : given.signal,
  emitClose: given.emitClose,
  autoDestroy: given.autoDestroy !== false,
  objectMode: given.objectMode,
  defaultEncoding: given.defaultEncoding,
  captureRejections: given.captureRejections,
  construct: given.construct,
});

/** A constructor's first step. The classes are exported for `instanceof`, and not for `new`. */
export function fromSlicer(source: Source, method: string): Source {
  if (!source?.lifetime) throw illegalConstructor(`a slicer's ${method}()`);
  return source;
}

/** A constructor's last step. `refusal` is why the stream got no hold, if it got none. */
export function begin(stream: Stream, refusal: Error | undefined, { signal }: StreamOptions): void {
  if (refusal) fail(stream, refusal);
  else if (signal?.aborted) streams.addAbortSignal?.(signal, stream);
}

export function fail(stream: Stream, error: Error): void {
  stream[kState].failure ??= error;
  stream.destroy(error);
}

/** The next 'error' still reaches any listener, but does not throw for want of one. */
export function ignoreNextError(stream: Readable | Writable): void {
  stream.once('error', ignore);
}

/** Fails a stream that `close()` has found open, and that nobody may be looking after any more. */
export function abandon(stream: Readable, reason: Error | undefined): void {
  if (stream.destroyed) return;
  ignoreNextError(stream);
  stream.destroy(reason);
}

export function push(stream: Readable, chunk: unknown, encoding?: BufferEncoding): boolean {
  try {
    return stream.push(chunk, encoding);
  } catch (exception) {
    // A 'data' listener threw, and Node did not get to ask for more.
    nextTick(() => stream.read(0));
    throw exception;
  }
}
