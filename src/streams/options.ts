// What the read stream and the write stream share.
// Not a named import, which would stop Node 12 and 14 from loading the module.
import streams, { type Readable, type Writable } from 'node:stream';
import type { Hold } from '../storage/lifetime.js';
import { ignore } from '../support/async.js';
import { codeOf, usedAfterClose } from '../support/errors.js';

/** Node's options that read and write streams share. */
export interface StreamOptions {
  /** Destroys the stream with an `AbortError`. */
  signal?: AbortSignal | undefined;
  /** Whether the stream emits `'close'`. Default: `true`. */
  emitClose?: boolean | undefined;
  /** Whether the stream is destroyed once it is done. A failure always does it. Default: `true`. */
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
  readonly hold: Hold;
  /** Whether the error that destroys the stream may be news to the caller. */
  loud: boolean;
}

type Stream = (Readable | Writable) & { [kState]: State };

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
  construct: typeof given.construct === 'function' ? loudly(given.construct) : undefined,
});

type Hook = (callback: (error?: Error | null) => void) => void;

/** Wraps a hook of the caller's, so that its failure is never hushed. */
export const loudly = (hook: Hook): Hook =>
  function (this: Stream, callback) {
    try {
      hook.call(this, (error) => {
        if (error) this[kState].loud = true;
        callback(error);
      });
    } catch (exception) {
      this[kState].loud = true;
      throw exception;
    }
  };

/** A constructor's last step. */
export function begin(stream: Stream, syscall: string, options: StreamOptions): void {
  if (options.captureRejections) {
    Object.assign(stream, {
      [Symbol.for('nodejs.rejection')]: (error: Error) => fail(stream, error),
    });
  }
  if (!stream[kState].hold.held) fail(stream, usedAfterClose(syscall));
  else if (options.signal?.aborted) streams.addAbortSignal?.(options.signal, stream);
}

export function fail(stream: Stream, error: Error): void {
  stream[kState].loud = true;
  stream.destroy(error);
}

/** The next 'error' still reaches any listener, but does not throw for want of one. */
export function hush(stream: Stream): void {
  stream.once('error', ignore);
}

/** Fails a stream that `close()` has found open, and that nobody may be looking after any more. */
export function abandon(stream: Stream, reason: Error): void {
  hush(stream);
  stream.destroy(reason);
}

/** fd-slicer drops some errors that the caller hands to `destroy()`, so those must not throw here. */
export function hushIfCallers(stream: Stream, error: Error): void {
  if (!stream[kState].loud && !/^ERR_/.test(codeOf(error) ?? '')) hush(stream);
}
