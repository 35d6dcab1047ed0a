import { addAbortSignal, type Readable, type Writable } from 'node:stream';
import type { Holder } from './holders.js';
import type { Holdable } from './store.js';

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

interface OwnOptions {
  highWaterMark: number | undefined;
  encoding?: BufferEncoding | undefined;
  decodeStrings?: boolean | undefined;
}

/**
 * What Node's constructor gets. Left out are the options that would replace the stream's own
 * hooks, and an aborted signal, which would destroy the stream before its fields exist.
 */
export function toNodeOptions(given: StreamOptions, own: OwnOptions): StreamOptions & OwnOptions {
  return {
    highWaterMark: own.highWaterMark,
    encoding: own.encoding,
    decodeStrings: own.decodeStrings,
    signal: given.signal?.aborted ? undefined : given.signal,
    emitClose: given.emitClose,
    autoDestroy: given.autoDestroy,
    objectMode: given.objectMode,
    defaultEncoding: given.defaultEncoding,
    captureRejections: given.captureRejections,
    construct: given.construct,
  };
}

/** A constructor's last step, so that a stream that fails to be made takes no reference. */
export function attach(
  stream: (Readable | Writable) & Holder,
  data: Holdable,
  { signal }: StreamOptions,
): void {
  const refusal = data.hold(stream);
  if (refusal) stream.destroy(refusal);
  else if (signal?.aborted) addAbortSignal(signal, stream);
}
