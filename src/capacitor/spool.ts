import { byNumber, openFile } from '../storage/descriptor.js';
import { FILE_WINDOW, File } from '../storage/file.js';
import type { Pacer } from '../storage/pacer.js';
import { orThrow, readJoined, type Storage, writeAll } from '../storage/storage.js';
import { ignore, toPromise } from '../support/async.js';
import { allocate, EMPTY, lengthOf } from '../support/buffers.js';
import { partialRead } from '../support/errors.js';
import { fs, NativePromise, paths, randomName } from '../support/host.js';

/** Data that only grows: in memory while it is small, then in a file. */
export class Spool implements Storage {
  readonly limit = Infinity;
  readonly window = FILE_WINDOW;
  length = 0;
  /** How many of the bytes are in the file. */
  stored = 0;
  /** Whether the writer has finished. */
  complete = false;
  private disk: { file: File; close(): Promise<void> } | undefined = undefined;
  /** All the data, until it outgrows the limit. */
  private small: Buffer = EMPTY;
  /**
   * The last bytes, which are not in the file yet: the memory, or the write in flight. A reader
   * that keeps up copies from here while the disk works, and never reads the file.
   */
  private tail: Buffer[] = [];
  /** Where each chunk of the tail ends. */
  private ends: number[] = [];
  /** The readers that wait, each with the position that it is at. */
  private readonly waiting = new Map<() => void, number>();

  constructor(
    private readonly memoryLimit: number,
    private readonly folder: () => string,
    private readonly pacer: Pacer,
  ) {}

  /** Is short only at the end of the data so far. */
  async read(target: Buffer, position: number): Promise<number> {
    let filled = 0;
    while (this.disk && position + filled < this.stored && filled < target.length) {
      const part = target.subarray(filled, this.stored - position);
      const count = await this.disk.file.read(part, position + filled);
      if (count === 0) throw partialRead(position + filled, this.stored);
      filled += count;
    }
    const { tail, ends } = this;
    const first = firstAbove(ends, position + filled);
    for (let at = first; at < tail.length && filled < target.length; at++) {
      const chunk = tail[at] as Buffer;
      const chunkStart = (ends[at] as number) - chunk.length;
      filled += chunk.copy(target, filled, position + filled - chunkStart);
    }
    return filled;
  }

  /** The file gives its own bytes, and ends where the tail begins. */
  readv(targets: Buffer[], position: number): Promise<number> {
    return this.disk?.file.readv(targets, position) ?? readJoined(this, targets, position);
  }

  write(chunks: Buffer[]): Promise<number> {
    const length = lengthOf(chunks);
    const fits = this.length + length <= this.memoryLimit;
    this.setTail(fits ? [this.append(chunks, length)] : this.tail.concat(chunks));
    this.length += length;
    // The write starts first, so that the disk works while the readers copy.
    const storing = fits ? NativePromise.resolve(length) : this.spill(length);
    this.wake();
    return storing;
  }

  async size(): Promise<number> {
    return this.length;
  }

  async sync(): Promise<void> {}

  finish(): void {
    this.complete = true;
    this.wake();
  }

  /**
   * Calls back once: when there is a byte at `position`, when none is to come, or when the result
   * is called.
   */
  whenBeyond(position: number, callback: () => void): () => void {
    this.waiting.set(callback, position);
    return () => this.endWait(callback);
  }

  async free(): Promise<void> {
    this.small = EMPTY;
    this.setTail([]);
    if (this.disk) await this.disk.close();
  }

  private wake(): void {
    this.waiting.forEach((position, callback) => {
      if (position < this.length || this.complete) this.endWait(callback);
    });
  }

  private endWait(callback: () => void): void {
    if (this.waiting.delete(callback)) callback();
  }

  private setTail(chunks: Buffer[]): void {
    let end = this.stored;
    this.tail = chunks;
    this.ends = chunks.map(({ length }) => {
      end += length;
      return end;
    });
  }

  /** Copies, because a chunk is the producer's again once it is written. Returns all the data. */
  private append(chunks: Buffer[], length: number): Buffer {
    const old = this.small;
    let end = this.length;
    if (end + length > old.length) {
      this.small = allocate(Math.min(this.memoryLimit, Math.max(end + length, 2 * old.length)));
      this.small.set(old);
    }
    for (const chunk of chunks) {
      this.small.set(chunk, end);
      end += chunk.length;
    }
    return this.small.subarray(0, end);
  }

  private async spill(length: number): Promise<number> {
    this.small = EMPTY;
    if (!this.disk) {
      const descriptor = byNumber({ fd: await openNameless(this.folder()) });
      this.disk = { file: new File(descriptor, this.pacer), close: descriptor.close };
    }
    orThrow(await writeAll(this.disk.file, this.tail, this.stored));
    // The chunks are about to be the producer's again.
    this.stored = this.length;
    this.setTail([]);
    return length;
  }
}

/** The index of the first of the sorted `numbers` that is above `bound`, or else their count. */
function firstAbove(numbers: number[], bound: number): number {
  let low = 0;
  let high = numbers.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((numbers[middle] as number) > bound) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The OS frees a file with no name when its fd closes, even on SIGKILL. */
function openNameless(folder: string): Promise<number> {
  const path = paths.join(folder, `capacitor-${randomName()}.tmp`);
  const unlink = (): Promise<void> => toPromise((done) => fs.unlink(path, done));
  let made = false;
  const opening = openFile(path, { flags: 'wx+', mode: 0o600 }, async (fd) => {
    made = true;
    await unlink();
    return fd;
  });
  return opening.catch(async (error) => {
    // Some file systems only let go of a file that is closed, as this one now is.
    if (made) await unlink().catch(ignore);
    throw error;
  });
}
