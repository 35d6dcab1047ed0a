import { isBytes } from '../support/buffers.js';
import {
  answerTooLong,
  badAnswer,
  orFalsyRejection,
  outOfRange,
  partialRead,
  readOnly,
  wrongType,
} from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import { Pace } from '../support/pace.js';
import { Budget } from './budget.js';
import { Cache } from './cache.js';
import type { Storage, WindowSize } from './storage.js';

/** Anything that can be read at a position: an object in S3, a URL that serves ranges, a Blob. */
export interface Reader {
  /** The length of the data in bytes. */
  readonly size: number;
  /**
   * Gives `length` bytes from `position`, or at least the first of them. It is asked for one range
   * at a time, and never for nothing or for bytes past `size`.
   */
  read(position: number, length: number): PromiseLike<Uint8Array> | Uint8Array;
  /** Called once, when an fd would be closed. The slicer waits for a promise that it returns. */
  close?: (() => unknown) | undefined;
}

// A call costs far more than the bytes that come with it, so these sizes are larger than a file's.
const BLOCK_SIZE = 256 * 1024;
const WINDOW: WindowSize = {
  first: 64 * 1024,
  growth: 4,
  largest: 1024 * 1024,
  // Readers have a budget of their own, or a stream of a file could drop bytes that cost a request.
  budget: new Budget(16 * 1024 * 1024),
};

/** The caller's own reader as storage. */
export class Remote implements Storage {
  readonly limit: number;
  readonly window = WINDOW;
  private readonly cache: Cache | undefined;
  /** Hits wait for no I/O, and the reader need not either. */
  private readonly pace = new Pace();

  constructor(
    private readonly reader: Reader,
    cached: boolean,
  ) {
    this.limit = checkedSizeOf(reader);
    this.cache = cached ? new Cache(BLOCK_SIZE, (target, at) => this.ask(target, at)) : undefined;
  }

  /** Is short only at the end of the data, since callers such as yauzl don't continue a read. */
  async read(target: Buffer, position: number | null): Promise<number> {
    const { pace } = this;
    const start = position ?? 0;
    const length = Math.max(0, Math.min(target.length, this.limit - start));
    let filled = 0;
    do {
      if (pace.due) await pace.stepAside();
      const count =
        length && (await this.readSome(target.subarray(filled, length), start + filled));
      pace.count(count);
      filled += count;
    } while (filled < length);
    return length;
  }

  write(): Promise<number> {
    return NativePromise.reject(readOnly());
  }

  async size(): Promise<number> {
    return this.limit;
  }

  async sync(): Promise<void> {}

  async close(): Promise<void> {
    await call(() => this.reader.close?.());
  }

  /** Takes what the cache holds first, so that a read across a block's end fetches nothing twice. */
  private readSome(target: Buffer, position: number): number | Promise<number> {
    const { cache } = this;
    if (!cache) return this.ask(target, position);
    return cache.take(target, position) || cache.read(target, position);
  }

  private async ask(target: Buffer, position: number): Promise<number> {
    const length = Math.min(target.length, this.limit - position);
    const bytes = await call(() => this.reader.read(position, length));
    if (!isBytes(bytes)) throw badAnswer('a Uint8Array', bytes);
    if (bytes.length === 0) throw partialRead(position, position + length);
    if (bytes.length > length) throw answerTooLong(length, bytes.length);
    target.set(bytes);
    return bytes.length;
  }
}

async function call(method: () => unknown): Promise<unknown> {
  try {
    return await method();
  } catch (reason) {
    throw orFalsyRejection(reason);
  }
}

function checkedSizeOf(reader: Reader): number {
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
