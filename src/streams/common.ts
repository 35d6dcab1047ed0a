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
  /**
   * Whether the stream is destroyed once it is done. A stream that fails is destroyed even if this
   * is `false`. Default: `true`.
   */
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
 * A stream's state is under one symbol. Named fields could clash with properties that callers add,
 * and `#private` fields throw behind a Proxy.
 */
export const kState: unique symbol = Symbol('state');

export interface State {
  /** The stream's own failure, as opposed to an error that the caller gave to `destroy()`. */
  failure: Error | null;
}

export type Stream = (Readable | Writable) & { [kState]: State };

interface OwnOptions {
  highWaterMark?: number | undefined;
  encoding?: BufferEncoding | undefined;
  decodeStrings?: boolean | undefined;
}

/**
 * The options for Node's constructor. They leave out those that would replace the stream's own
 * hooks. They also leave out an aborted signal, which would destroy the stream before its state
 * exists.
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

/**
 * Refuses a call of a stream's constructor by the user. The classes are exported for `instanceof`,
 * and not for `new`.
 */
export function assertFromSlicer(source: Source, method: string): Source {
  if (!source?.lifetime) throw illegalConstructor(`a slicer's ${method}()`);
  return source;
}

/**
 * A constructor's last step. Fails the new stream if it got no hold, or if its signal was already
 * aborted.
 */
export function failIfRefused(
  stream: Stream,
  refusal: Error | undefined,
  { signal }: StreamOptions,
): void {
  if (refusal) fail(stream, refusal);
  else if (signal?.aborted) streams.addAbortSignal?.(signal, stream);
}

export function fail(stream: Stream, error: Error): void {
  stream[kState].failure ??= error;
  stream.destroy(error);
}

/** Keeps the next 'error' from throwing if it has no listener. Listeners still receive it. */
export function ignoreNextError(stream: Readable | Writable): void {
  stream.once('error', ignore);
}

/**
 * Fails a stream that the slicer's `close()` has found open. The stream may have been abandoned, so
 * its error needs no listener.
 */
export function destroyQuietly(stream: Readable, reason: Error | undefined): void {
  if (stream.destroyed) return;
  ignoreNextError(stream);
  stream.destroy(reason);
}

export function pushChunk(stream: Readable, chunk: unknown, encoding?: BufferEncoding): boolean {
  try {
    return stream.push(chunk, encoding);
  } catch (exception) {
    // A 'data' listener has thrown before Node could schedule the next read.
    nextTick(() => stream.read(0));
    throw exception;
  }
}
