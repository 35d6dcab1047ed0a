import type { Task } from '../support/async.js';
import { fileChanged } from '../support/errors.js';
import { fs } from '../support/host.js';
import type { Descriptor } from './descriptor.js';

/** Returns the check of the option `detectChanges`, which rejects unless the file is as it is now. */
export function watch(fd: number, descriptor: Descriptor): Task {
  // The call is synchronous, so that an edit made just after the slicer can't pass for the starting state.
  const before = fs.fstatSync(fd, { bigint: true });
  return async () => {
    const now = await descriptor.statExactly();
    if (now.size !== before.size || now.mtimeNs !== before.mtimeNs) throw fileChanged();
  };
}
