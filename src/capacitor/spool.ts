import type { Answer } from '../async.js';
import { allocate, copyOf } from '../buffers.js';
import { closedUnderStream, partialRead, streamDestroyed } from '../errors.js';
import type { Holder } from '../holders.js';
import type { Piece, Sink, Source, WriteJob } from '../store.js';
import { TempFile } from './temp-file.js';

const EMPTY = Buffer.alloc(0);

/** Data that only grows: in memory while it is small, then in a file. Readers wait at its end. */
export class Spool implements Source, Sink {
  readonly limit = Infinity;
  readonly viewSize = undefined;
  readonly #memoryLimit: number;
  readonly #folder: () => string;
  readonly #waiting = new Map<Holder, () => void>();
  #storage: Buffer | TempFile = EMPTY;
  /** Set as soon as the move to a file starts. `#storage` changes only once the bytes are there. */
  #file: TempFile | undefined;
  #length = 0;
  #finished = false;

  constructor(memoryLimit: number, folder: () => string) {
    this.#memoryLimit = memoryLimit;
    this.#folder = folder;
  }

  /** The writer decides how long the spool lives, so there is nothing to count. */
  hold(): undefined {}
  release(): void {}
  sync(): void {}

  write(job: WriteJob, holder?: Holder): Answer<void> {
    const length = this.#length + job.length;
    const storage = this.#storage;
    const commit = (into: Buffer | TempFile): void => {
      this.#storage = into;
      this.#length = length;
      job.written = job.length;
      this.#wakeAll();
    };
    if (storage instanceof TempFile) return storage.write(job, holder).then(() => commit(storage));
    if (length <= this.#memoryLimit) {
      return commit(this.#append(storage, job.chunks, length));
    }
    const file = new TempFile(this.#folder);
    this.#file = file;
    const chunks = [storage.subarray(0, this.#length), ...job.chunks];
    return file.write({ chunks, length, position: 0, written: 0 }, holder).then(() => commit(file));
  }

  take(position: number, size: number, end: number, holder: Holder): Answer<Piece> {
    if (holder.destroyed) throw streamDestroyed();
    const stop = Math.max(position, Math.min(end, this.#length, position + size));
    const last = stop >= end || (this.#finished && stop >= this.#length);
    if (stop === position && !last) {
      return new Promise<void>((resolve) => this.#waiting.set(holder, resolve)).then(() =>
        this.take(position, size, end, holder),
      );
    }
    const storage = this.#storage;
    if (!(storage instanceof TempFile)) return { bytes: copyOf(storage, position, stop), last };
    return storage.take(position, size, stop, holder).then(({ bytes }) => {
      if (position + bytes.length < stop) throw partialRead(position + bytes.length, stop);
      return { bytes, last };
    });
  }

  /** No more bytes will come. */
  finish(): void {
    this.#finished = true;
    this.#wakeAll();
  }

  /** Ends one reader's wait. */
  wake(holder: Holder): void {
    this.#waiting.get(holder)?.();
    this.#waiting.delete(holder);
  }

  async free(): Promise<void> {
    this.#storage = EMPTY;
    await this.#file?.close(closedUnderStream);
  }

  #wakeAll(): void {
    for (const resolve of this.#waiting.values()) resolve();
    this.#waiting.clear();
  }

  /** Copies, because a chunk is the producer's again once it is written. */
  #append(memory: Buffer, chunks: Buffer[], needed: number): Buffer {
    let target = memory;
    if (needed > memory.length) {
      target = allocate(Math.min(this.#memoryLimit, Math.max(needed, 2 * memory.length)));
      memory.copy(target, 0, 0, this.#length);
    }
    let offset = this.#length;
    for (const chunk of chunks) offset += chunk.copy(target, offset);
    return target;
  }
}
