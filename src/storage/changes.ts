import type fs from 'node:fs';
import { type Done, toCallback } from '../support/async.js';
import { fileChanged } from '../support/errors.js';
import type { Descriptor } from './descriptor.js';
import type { Storage } from './storage.js';

/** For the option `detectChanges`: fails the read that ends a range unless the file is as `before`. */
export function watch(file: Storage, descriptor: Descriptor, before: fs.BigIntStats): Storage {
  const verify = async (count: number): Promise<number> => {
    const now = await descriptor.statExactly();
    if (now.size !== before.size || now.mtimeNs !== before.mtimeNs) throw fileChanged();
    return count;
  };
  return {
    limit: file.limit,
    watched: true,
    read(target, position, done, last) {
      // After the read, so that the check covers these bytes too.
      const onRead: Done<number> = (error, count = 0) => {
        const ends = last || count < target.length || (position ?? 0) + count >= before.size;
        if (error || !ends) done(error, count);
        else toCallback(verify(count), done);
      };
      file.read(target, position, last === undefined ? done : onRead);
    },
    write: (chunks, position, done) => file.write(chunks, position, done),
    size: () => file.size(),
    sync: () => file.sync(),
  };
}
