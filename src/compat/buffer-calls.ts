import type { Memory } from '../storage/memory.js';
import { announceWrite, type Source } from '../storage/source.js';
import type { Written } from '../storage/storage.js';
import type { Done } from '../support/async.js';
import { usedAfterClose } from '../support/errors.js';
import { tickDespiteFakeTimers } from '../support/event-loop.js';
import { tryImmediate } from '../support/host.js';

/**
 * A buffer's `read()` or `write()`. fd-slicer copies the bytes before the call returns, and calls
 * back through `setImmediate`. No promise may come between the call and its callback, because
 * users' tests drive that callback with fake timers.
 */
export function transferNow(
  source: Source<Memory>,
  syscall: 'read' | 'write',
  bytes: Buffer,
  position: number | null,
  done: Done<number>,
): void {
  const { storage: memory, lifetime } = source;
  let outcome: Written;
  if (lifetime.closing) outcome = { count: 0, error: usedAfterClose(syscall) };
  else if (syscall === 'read') outcome = { count: memory.readNow(bytes, position), error: null };
  else {
    announceWrite(source, position, bytes.length);
    outcome = memory.writeNow([bytes], position);
  }
  const callBack = (): void => done(outcome.error, outcome.count);
  if (!tryImmediate(callBack)) tickDespiteFakeTimers(callBack);
}
