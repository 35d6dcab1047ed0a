import { environment } from '../support/host.js';
import { Cache } from './cache.js';
import { File } from './file.js';

/** A file behind the cache of the option `readAhead`. */
export class CachedFile extends File {
  readonly cache = new Cache((target, position) => super.read(target, position));

  override read(target: Buffer, position: number | null): Promise<number> {
    if (!target.length || position === null) return super.read(target, position);
    return this.cache.read(target, position);
  }

  copyIfCached(target: Buffer, position: number): boolean {
    return this.cache.copyIfCached(target, position);
  }

  override write(chunks: Buffer[], position: number | null): Promise<number> {
    // The whole cache is cleared, because an fd that was opened for appending ignores the position.
    this.cache.clear();
    return super.write(chunks, position);
  }
}

/** Whether the environment turns the cache on, for those who can't pass options. */
export const cachesByDefault = (): boolean => environment('FD_SLICER_READ_AHEAD') === '1';
