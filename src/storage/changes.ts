import type { Task } from '../support/async.js';
import { fileChanged } from '../support/errors.js';
import { fs } from '../support/host.js';
import type { Descriptor } from './descriptor.js';

/**
 * Notes the file's size and modification time, for the option `detectChanges`. Returns a task that
 * rejects if either has changed since.
 */
export function watchForChanges(fd: number, descriptor: Descriptor): Task {
  // This call is synchronous, so that an edit made just after the slicer was created counts as a
  // change.
  const before = fs.fstatSync(fd, { bigint: true });
  return async () => {
    const now = await descriptor.statBigInt();
    if (now.size !== before.size || now.mtimeNs !== before.mtimeNs) throw fileChanged();
  };
}
