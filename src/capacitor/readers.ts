import type { Writable } from 'node:stream';
import type { Source } from '../storage/source.js';
import { bindContext } from '../support/host.js';
import { ReadAfterDestroyedError, ReadAfterReleasedError } from './errors.js';
import type { ReaderList, ReadStream } from './read-stream.js';
import type { Spool } from './spool.js';

/** A capacitor's readers. Once its owner has let go, the last of them to close frees it. */
export class Readers implements ReaderList {
  /** For each reader, what destroys it in the async context of whoever made it. */
  private readonly attached = new Set<(error?: Error) => void>();
  /** The call by which the owner let go. */
  private givenUp: 'release' | 'destroy' | undefined;

  constructor(
    private readonly writer: Writable,
    private readonly spooled: Source<Spool>,
    private readonly free: () => void,
  ) {}

  source(): Source<Spool> {
    const { writer, givenUp } = this;
    if (givenUp === 'release') {
      throw new ReadAfterReleasedError('This capacitor was released, so it takes no new readers');
    }
    if (givenUp || writer.destroyed) {
      throw new ReadAfterDestroyedError(
        'This capacitor was destroyed, so it takes no new readers',
        writer.errored ? { cause: writer.errored } : undefined,
      );
    }
    return this.spooled;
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

  giveUp(how: 'release' | 'destroy'): void {
    if (this.givenUp || this.writer.destroyed) return;
    this.givenUp = how;
    this.freeIfUnused();
  }

  private freeIfUnused(): void {
    const { writer } = this;
    if (!this.givenUp || this.attached.size > 0 || writer.destroyed) return;
    // Whoever ended the stream is still owed its 'finish'.
    if (writer.writableEnded && !writer.writableFinished) writer.once('finish', this.free);
    else this.free();
  }
}
