import { isToStringNative, sourceOf } from '../support/host.js';

/**
 * Matches the source text of the reads and writes of Node's `fs`, and of the reads of its
 * `FileHandle`.
 */
const BUILTIN_SOURCE = /\bbinding\.(read|readBuffers|writeBuffers?)\(|\bfsCall\(readv?,/;

const recognised = new WeakSet<object>();

/**
 * Whether `method` is one of those functions of Node's, and not a wrapper or a mock. Only the
 * source text can tell. In case of doubt the result is `false`, which costs only speed.
 */
export function isNodeBuiltin(method: unknown): boolean {
  if (typeof method !== 'function') return false;
  if (recognised.has(method)) return true;
  const isBuiltin = isToStringNative() && BUILTIN_SOURCE.test(sourceOf(method));
  if (isBuiltin) recognised.add(method);
  return isBuiltin;
}
