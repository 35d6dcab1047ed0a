import { isSourceTrue, sourceOf } from '../support/host.js';

/** What the reads and writes of Node's `fs`, and the reads of its `FileHandle`, come down to. */
const NODES_OWN = /\bbinding\.(read|readBuffers|writeBuffers?)\(|\bfsCall\(readv?,/;

const recognised = new WeakSet<object>();

/**
 * Only the source text tells a function from a wrapper that passes its calls on. Where the text is
 * in doubt the answer is no, which costs only speed.
 */
export function isNodesOwn(method: unknown): boolean {
  if (typeof method !== 'function') return false;
  if (recognised.has(method)) return true;
  const own = isSourceTrue() && NODES_OWN.test(sourceOf(method));
  if (own) recognised.add(method);
  return own;
}
