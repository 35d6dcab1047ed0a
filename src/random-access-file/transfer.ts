// `read()` and `write()`. Nearly always one call of `fs` does it all, and with many outstanding a
// promise for each would take much of the time. Anything else is left to the storage.
import { orThrow, readFully, writeAll } from '../storage/storage.js';
import { type Done, toCallback } from '../support/async.js';
import { toBuffer } from '../support/buffers.js';
import { partialRead, wrongType } from '../support/errors.js';
import { fs, NodeBuffer } from '../support/host.js';
import type { LazyFile } from './lazy-file.js';
import type { Work } from './scheduler.js';

const MAX_PLAIN = 16 * 1024 * 1024;

const isPlain = ({ length }: Buffer, start: number): boolean =>
  length > 0 && length <= MAX_PLAIN && Number.isSafeInteger(start + length);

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
  const check = (count: number): Buffer => {
    if (count === length) return buffer;
    const missing = { path: lazy.file.filename, offset: start + count, size: length - count };
    throw Object.assign(partialRead(start + count, start + length), missing);
  };
  const goOn = (count: number): void => {
    const filling = readFully(lazy.storage, target.subarray(count), start + count);
    toCallback(
      filling.then((more) => check(count + more)),
      done,
    );
  };
  if (lazy.writeOnly || !isPlain(target, start)) return void goOn(0);
  fs.read(lazy.file.fd, target, 0, target.length, start, (error, count = 0) => {
    if (error) done(error);
    else if (count === length) done(null, buffer);
    else goOn(count);
  });
}

export function write(lazy: LazyFile, start: number, bytes: Buffer, done: Done): void {
  const goOn = (count: number): void =>
    toCallback(writeAll(lazy.storage, [bytes.subarray(count)], start + count).then(orThrow), done);
  if (!isPlain(bytes, start)) return void goOn(0);
  fs.write(lazy.file.fd, bytes, 0, bytes.length, start, (error, count = bytes.length) => {
    if (error || count >= bytes.length) done(error ?? null);
    else goOn(count);
  });
}

/** Transfers `length` bytes at the file's own position, and moves that past them. */
export const atOwnPosition =
  <T>(lazy: LazyFile, length: number, transfer: (start: number, done: Done<T>) => void): Work<T> =>
  (done) =>
    transfer(lazy.position, (error, value) => {
      // A short read tells where it stopped.
      if (error) lazy.position = (error as { offset?: number }).offset ?? lazy.position;
      else lazy.position += length;
      done(error, value);
    });
