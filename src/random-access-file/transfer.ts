// `read()` and `write()`. Nearly always one call of `fs` does it all, and with many outstanding a
// promise for each would take much of the time. Anything else is left to the storage.
import { after, fill, orThrow, writeAll } from '../storage/storage.js';
import { type Done, toCallback } from '../support/async.js';
import { toBuffer } from '../support/buffers.js';
import { partialRead, wrongType } from '../support/errors.js';
import { fs, NodeBuffer } from '../support/host.js';
import type { LazyFile } from './lazy-file.js';

const MAX_PLAIN = 16 * 1024 * 1024;

const isPlain = ({ length }: Buffer, start: number | null): boolean =>
  length > 0 && length <= MAX_PLAIN && Number.isSafeInteger((start ?? 0) + length);

function allocate({ file, options }: LazyFile, length: number): Buffer {
  const { alloc } = options;
  if (!alloc) return NodeBuffer.allocUnsafe(length);
  if (typeof alloc !== 'function') throw wrongType('alloc', 'a function', alloc);
  const buffer = alloc.call(file, length);
  return length === 0 && buffer?.length > 0 ? buffer.subarray(0, 0) : buffer;
}

export function read(
  lazy: LazyFile,
  start: number | null,
  length: number,
  done: Done<Buffer>,
): void {
  const buffer = allocate(lazy, length);
  const whole = toBuffer('alloc()', buffer);
  const target = whole.length === length ? whole : whole.subarray(0, length);
  const check = (count: number): Buffer => {
    if (count === length) return buffer;
    const offset = (start ?? 0) + count;
    const missing = { path: lazy.file.filename, offset, size: length - count };
    throw Object.assign(partialRead(offset, offset + missing.size), missing);
  };
  const goOn = (count: number): void => {
    const filling = fill(lazy.storage, target.subarray(count), after(start, count));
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

export function write(lazy: LazyFile, start: number | null, bytes: Buffer, done: Done): void {
  const goOn = (count: number): void =>
    toCallback(
      writeAll(lazy.storage, [bytes.subarray(count)], after(start, count)).then(orThrow),
      done,
    );
  if (!isPlain(bytes, start)) return void goOn(0);
  fs.write(lazy.file.fd, bytes, 0, bytes.length, start, (error, count = bytes.length) => {
    if (error || count >= bytes.length) done(error ?? null);
    else goOn(count);
  });
}
