import { closedUnderStream, invalidUnref } from './errors.js';
import { Slice } from './slice.js';
import { kRegion, Slicer } from './slicer.js';

/** A slicer that is not a view: it has the reference count, and can be closed. */
export abstract class RootSlicer extends Slicer {
  refCount = 0;

  ref(): void {
    this.refCount += 1;
  }

  unref(): void {
    if (this.refCount < 1) throw invalidUnref();
    this.refCount -= 1;
  }

  slice(start?: number, end?: number): Slice {
    return new Slice(this, this[kRegion], start, end);
  }

  /**
   * Finishes queued calls and the write streams that were ended, fails other open streams with
   * `ECLOSED`, then closes the fd whatever the count. Rejects if that or one of those writes fails.
   */
  close(): Promise<void> {
    return this[kRegion].store.close(closedUnderStream);
  }

  /** `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /**
   * Starts or stops passing this slicer's events on to a view.
   * @internal
   */
  relayTo(_view: Slice, _listening: boolean): void {}
}
