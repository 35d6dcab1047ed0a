import type { Answer } from '../async.js';
import { allocate } from '../buffers.js';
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
  /** All the data, until it outgrows the limit. */
  #memory: Buffer = EMPTY;
  #file: TempFile | undefined;
  /**
   * The last bytes, which are not in the file yet: the memory, or the write in flight. A reader
   * that keeps up copies from here while the disk works, and never reads the file.
   */
  #tail: Buffer[] = [];
  #tailStart = 0;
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
    const fits = length <= this.#memoryLimit;
    this.#tail = fits ? [this.#append(job.chunks, length)] : [...this.#tail, ...job.chunks];
    this.#length = length;
    this.#wakeAll();
    if (fits) {
      job.written = job.length;
      return;
    }
    this.#memory = EMPTY;
    this.#file ??= new TempFile(this.#folder);
    const position = this.#tailStart;
    const spill = { chunks: this.#tail, length: length - position, position, written: 0 };
    return this.#file.write(spill, holder).then(() => {
      // The chunks are about to be the producer's again.
      this.#tail = [];
      this.#tailStart = length;
      job.written = job.length;
    });
  }

  take(position: number, size: number, end: number, holder: Holder): Answer<Piece> {
    if (holder.destroyed) throw streamDestroyed();
    const file = position < this.#tailStart ? this.#file : undefined;
    const available = file ? this.#tailStart : this.#length;
    const stop = Math.max(position, Math.min(end, available, position + size));
    const last = stop >= end || (this.#finished && stop >= this.#length);
    if (stop === position && !last) {
      return new Promise<void>((resolve) => this.#waiting.set(holder, resolve)).then(() =>
        this.take(position, size, end, holder),
      );
    }
    if (!file) return { bytes: this.#copyFromTail(position, stop), last };
    return file.take(position, size, stop, holder).then(({ bytes }) => {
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
    this.#memory = EMPTY;
    this.#tail = [];
    await this.#file?.close(closedUnderStream);
  }

  #wakeAll(): void {
    for (const resolve of this.#waiting.values()) resolve();
    this.#waiting.clear();
  }

  /** Copies, because a chunk is the producer's again once it is written. Returns all the data. */
  #append(chunks: Buffer[], length: number): Buffer {
    const old = this.#memory;
    if (length > old.length) {
      this.#memory = allocate(Math.min(this.#memoryLimit, Math.max(length, 2 * old.length)));
      old.copy(this.#memory, 0, 0, this.#length);
    }
    let offset = this.#length;
    for (const chunk of chunks) offset += chunk.copy(this.#memory, offset);
    return this.#memory.subarray(0, length);
  }

  #copyFromTail(start: number, end: number): Buffer {
    const bytes = allocate(end - start);
    let skip = start - this.#tailStart;
    let filled = 0;
    for (const chunk of this.#tail) {
      if (filled === bytes.length) break;
      if (skip < chunk.length) filled += chunk.copy(bytes, filled, skip);
      skip = Math.max(0, skip - chunk.length);
    }
    return bytes;
  }
}
