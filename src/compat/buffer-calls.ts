import type { Lifetime } from '../storage/lifetime.js';
import type { Memory } from '../storage/memory.js';
import type { Done } from '../support/async.js';
import { usedAfterClose } from '../support/errors.js';

/**
 * fd-slicer copies to or from a buffer before the call returns, and calls back by `setImmediate`.
 * No promise may come in between, because tests drive that callback with fake timers.
 */
export function callAtOnce(
  memory: Memory,
  lifetime: Lifetime,
  syscall: 'read' | 'write',
  bytes: Buffer,
  position: number | null,
  done: Done<number>,
): void {
  if (lifetime.closing) setImmediate(done, usedAfterClose(syscall), 0);
  else if (syscall === 'read') setImmediate(done, null, memory.readNow(bytes, position));
  else {
    const { error, count } = memory.writeNow([bytes], position);
    setImmediate(done, error, count);
  }
}
