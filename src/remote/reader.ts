// The caller's reader: what it must be, and what it must answer.
import { isBytes, toBuffer } from '../support/buffers.js';
import {
  answerTooLong,
  badAnswer,
  orFalsyRejection,
  outOfRange,
  partialRead,
  wrongType,
} from '../support/errors.js';

/** Anything that can be read at a position: an object in S3, a URL that serves ranges, a Blob. */
export interface Reader {
  /** The length of the data in bytes. */
  readonly size: number;
  /**
   * Gives `length` bytes from `position`, or at least the first of them. `length` is at least 1,
   * and the range never passes `size`. The `signal` fires once nobody wants these bytes.
   */
  read(
    position: number,
    length: number,
    options: { signal: AbortSignal },
  ): PromiseLike<Uint8Array> | Uint8Array;
  /** Called once, when an fd would be closed. The slicer waits for a promise that it returns. */
  close?: (() => unknown) | undefined;
}

/** Checks the reader's members, and returns its size. */
export function sizeOf(reader: Reader): number {
  if (typeof reader?.read !== 'function') {
    throw wrongType('reader.read', 'a function', reader?.read);
  }
  const { size, close } = reader;
  if (close != null && typeof close !== 'function') {
    throw wrongType('reader.close', 'a function', close);
  }
  // The size is not coerced, so that the `null` of a missing Content-Length can't pass for no data.
  if (typeof size !== 'number') throw wrongType('reader.size', 'a number', size);
  if (Number.isSafeInteger(size) && size >= 0) return size;
  throw outOfRange('reader.size', `an integer from 0 to ${Number.MAX_SAFE_INTEGER}`, size);
}

/** Makes one call, and resolves to at least one of its bytes, in memory that is still the reader's. */
export async function ask(
  reader: Reader,
  position: number,
  length: number,
  signal: AbortSignal,
): Promise<Buffer> {
  const bytes = await call(() => reader.read(position, length, { signal }));
  if (!isBytes(bytes)) throw badAnswer('a Uint8Array', bytes);
  if (bytes.length === 0) throw partialRead(position, position + length);
  if (bytes.length > length) throw answerTooLong(length, bytes.length);
  return toBuffer('answer', bytes);
}

/** Calls one of the reader's methods. A rejection with no reason becomes an error. */
export async function call(method: () => unknown): Promise<unknown> {
  try {
    return await method();
  } catch (reason) {
    throw orFalsyRejection(reason);
  }
}
