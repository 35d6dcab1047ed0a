import type { Writable } from 'node:stream';
import type { Source } from '../storage/source.js';
import { bindContext } from '../support/host.js';
import { ReadAfterDestroyedError, ReadAfterReleasedError } from './errors.js';
import type { ReaderList, ReadStream } from './read-stream.js';
import type { Spool } from './spool.js';

/**
 * Tracks a capacitor's readers. Once the user has released the capacitor, it is freed as soon as no
 * reader is open.
 */
export class Readers implements ReaderList {
  /**
   * For each open reader, a function that destroys it in the async context in which it was created.
   */
  private readonly attached = new Set<(error?: Error) => void>();
  /** The method that released the capacitor, if any. It decides which error a new reader gets. */
  private releasedBy: 'release' | 'destroy' | undefined;

  constructor(
    private readonly writer: Writable,
    private readonly spoolSource: Source<Spool>,
    private readonly free: () => void,
  ) {}

  source(): Source<Spool> {
    const { writer, releasedBy } = this;
    if (releasedBy === 'release') {
      throw new ReadAfterReleasedError('This capacitor was released, so it takes no new readers');
    }
    if (releasedBy || writer.destroyed) {
      throw new ReadAfterDestroyedError(
        'This capacitor was destroyed, so it takes no new readers',
        writer.errored ? { cause: writer.errored } : undefined,
      );
    }
    return this.spoolSource;
  }

  add(reader: ReadStream): void {
    const destroy = bindContext((error?: Error) => reader.destroy(error));
    this.attached.add(destroy);
    reader.once('close', () => {
      this.attached.delete(destroy);
      this.freeIfUnused();
    });
  }

  destroyAll(error: Error | undefined): void {
    for (const destroy of Array.from(this.attached)) destroy(error);
  }

  release(method: 'release' | 'destroy'): void {
    if (this.releasedBy || this.writer.destroyed) return;
    this.releasedBy = method;
    this.freeIfUnused();
  }

  private freeIfUnused(): void {
    const { writer } = this;
    if (!this.releasedBy || this.attached.size > 0 || writer.destroyed) return;
    // A writer that was ended must still emit 'finish', because the caller of `end()` may be
    // waiting for it.
    if (writer.writableEnded && !writer.writableFinished) writer.once('finish', this.free);
    else this.free();
  }
}
