import type { Task } from '../support/async.js';
import { fileChanged } from '../support/errors.js';
import { fs } from '../support/host.js';
import type { Descriptor } from './descriptor.js';

/** For the option `detectChanges`: returns a check that rejects unless the file is as it is now. */
export function watch(fd: number, descriptor: Descriptor): Task {
  // Synchronous, or an edit made just after the slicer would pass for the starting state.
  const before = fs.fstatSync(fd, { bigint: true });
  return async () => {
    const now = await descriptor.statExactly();
    if (now.size !== before.size || now.mtimeNs !== before.mtimeNs) throw fileChanged();
  };
}
