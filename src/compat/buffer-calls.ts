import type { Memory } from '../storage/memory.js';
import { announceWrite, type Source } from '../storage/source.js';
import type { Written } from '../storage/storage.js';
import type { Done } from '../support/async.js';
import { usedAfterClose } from '../support/errors.js';
import { tickDespiteFakeTimers } from '../support/event-loop.js';
import { tryImmediate } from '../support/host.js';

/**
 * fd-slicer copies to or from a buffer before the call returns, and calls back by `setImmediate`.
 * No promise may come in between, because tests drive that callback with fake timers.
 */
export function callAtOnce(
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
  const answer = (): void => done(outcome.error, outcome.count);
  if (!tryImmediate(answer)) tickDespiteFakeTimers(answer);
}
