// One way to read and to cancel the bodies that a `fetch` may give: a web stream, one of Node's
// streams, or any async iterable.
import { ignore } from '../support/async.js';
import { NativePromise } from '../support/host.js';

export interface BodyReader {
  read(): PromiseLike<{ done?: boolean; value?: unknown }>;
  cancel(): unknown;
}

/** Returns `undefined` if the body is none of those. A missing body is an empty one. */
export function readerOf(body: object | null | undefined): BodyReader | undefined {
  if (!body) return { read: async () => ({ done: true }), cancel: ignore };
  const stream = body as Partial<ReadableStream & { destroy(): void }>;
  if (stream.getReader) return stream.getReader();
  const iterator = stream[Symbol.asyncIterator]?.();
  if (!iterator) return undefined;
  // An iterator's `return()` doesn't reach a Node stream before the first read, or during a read.
  const cancel = (): unknown => (stream.destroy ? stream.destroy() : iterator.return?.());
  return { read: () => iterator.next(), cancel };
}

/** Closes a body's connection, even if the caller's `fetch` has not passed the signal on. */
export function cancelBody(body: object | null | undefined, reader?: BodyReader): void {
  new NativePromise((resolve) => resolve((reader ?? readerOf(body))?.cancel())).catch(ignore);
}
