// The work of `read()` and `write()`. One call of `fs` nearly always transfers everything, so that
// call is made directly: with many calls outstanding, a promise for each would take much of the
// time. An empty or very long transfer, and the rest of an incomplete one, go through the storage.

import { orThrow, readFully, writeAll } from '../storage/storage.js';
import { type Done, toCallback } from '../support/async.js';
import { toBuffer } from '../support/buffers.js';
import { isBuiltinIo } from '../support/builtin.js';
import { partialRead, wrongType } from '../support/errors.js';
import { bindContext, fs, NodeBuffer } from '../support/host.js';
import type { LazyFile } from './lazy-file.js';
import type { Work } from './scheduler.js';

const MAX_DIRECT_LENGTH = 16 * 1024 * 1024;

const canCallDirectly = (length: number, start: number): boolean =>
  length > 0 && length <= MAX_DIRECT_LENGTH && Number.isSafeInteger(start + length);

/**
 * Node's own `fs` functions call back in the caller's async context. A wrapper or a mock may queue its
 * calls and lose that context, so only then is the callback bound.
 */
const keepContext = (method: unknown, callback: Done<number>): Done<number> =>
  isBuiltinIo(method) ? callback : bindContext(callback);

function allocate({ file, options: { alloc } }: LazyFile, length: number): Buffer {
  if (!alloc) return NodeBuffer.allocUnsafe(length);
  if (typeof alloc !== 'function') throw wrongType('alloc', 'a function', alloc);
  const buffer = alloc.call(file, length);
  return length === 0 && buffer?.length > 0 ? buffer.subarray(0, 0) : buffer;
}

export function read(lazy: LazyFile, start: number, length: number, done: Done<Buffer>): void {
  const buffer = allocate(lazy, length);
  const whole = toBuffer('alloc()', buffer);
  const target = whole.length === length ? whole : whole.subarray(0, length);
  const onRead: Done<number> = (error, count = 0) => {
    if (error) done(error);
    else if (count > 0 && count === length) done(null, buffer);
    else {
      const filled = readRest(lazy, target, start, length, count).then(() => buffer);
      toCallback(filled, done);
    }
  };
  if (lazy.writeOnly || !canCallDirectly(target.length, start)) onRead(null, 0);
  else fs.read(lazy.file.fd, target, 0, target.length, start, keepContext(fs.read, onRead));
}

/** Whether the arguments need no coercing, and one call of `fs` can take them. */
const isPlainRange = (start: number, length: number): boolean =>
  Number.isInteger(start) &&
  Number.isInteger(length) &&
  start >= 0 &&
  canCallDirectly(length, start);

/**
 * A fast path for a plain read that has nothing to wait for. With many reads outstanding, the usual
 * path's layers account for about 15% of the time. Returns `false`, having done nothing, if the read
 * must take the usual path.
 */
export function tryDirectRead(
  lazy: LazyFile,
  start: number,
  length: number,
  done: Done<Buffer>,
): boolean {
  const { scheduler, options, lifetime } = lazy;
  if (options.alloc || lazy.writeOnly || lifetime.flushPendingBatch) return false;
  // A wrapper of `fs.read` may call back synchronously, or in another async context.
  if (!isBuiltinIo(fs.read) || !isPlainRange(start, length)) return false;
  const job = scheduler.tryStartRead(start, start + length, done);
  if (!job) return false;
  options.pool?.touch(lazy);
  try {
    const buffer = NodeBuffer.allocUnsafe(length);
    fs.read(lazy.file.fd, buffer, 0, length, start, (error, count) => {
      if (error) return scheduler.finish(job, error);
      if (count === length) return scheduler.finish(job, null, buffer);
      const filled = readRest(lazy, buffer, start, length, count).then(() => buffer);
      toCallback(filled, (failure, value) => scheduler.finish(job, failure, value));
    });
  } catch (error) {
    scheduler.finishInMicrotask(job, error as Error);
  }
  return true;
}

/** Continues a read that has `filled` bytes so far, and rejects unless it reaches `length`. */
async function readRest(
  lazy: LazyFile,
  target: Buffer,
  start: number,
  length: number,
  filled: number,
): Promise<void> {
  const count = filled + (await readFully(lazy.storage, target.subarray(filled), start + filled));
  if (count === length) return;
  const missing = { path: lazy.file.filename, offset: start + count, size: length - count };
  throw Object.assign(partialRead(start + count, start + length), missing);
}

export function write(lazy: LazyFile, start: number, bytes: Buffer, done: Done): void {
  const onWritten: Done<number> = (error, count = bytes.length) => {
    if (error || count >= bytes.length) done(error ?? null);
    else writeRest(lazy, bytes.subarray(count), start + count, done);
  };
  if (!canCallDirectly(bytes.length, start)) writeRest(lazy, bytes, start, done);
  else fs.write(lazy.file.fd, bytes, 0, bytes.length, start, keepContext(fs.write, onWritten));
}

const writeRest = (lazy: LazyFile, bytes: Buffer, start: number, done: Done): void =>
  toCallback(writeAll(lazy.storage, [bytes], start).then(orThrow), done);

/** Transfers `length` bytes at the file's own position, and moves that position past them. */
export const atOwnPosition =
  <T>(lazy: LazyFile, length: number, transfer: (start: number, done: Done<T>) => void): Work<T> =>
  (done) =>
    transfer(lazy.position, (error, value) => {
      // The error of a short read has the `offset` at which it stopped.
      if (error) lazy.position = (error as { offset?: number }).offset ?? lazy.position;
      else lazy.position += length;
      done(error, value);
    });
