import { byNumber, openFile } from '../storage/descriptor.js';
import { FILE_WINDOW, File } from '../storage/file.js';
import type { Pacer } from '../storage/pacer.js';
import { orThrow, readJoined, type Storage, writeAll } from '../storage/storage.js';
import { ignore, toPromise } from '../support/async.js';
import { allocate, EMPTY, lengthOf } from '../support/buffers.js';
import { partialRead } from '../support/errors.js';
import { fs, NativePromise, paths, randomName } from '../support/host.js';
import { LinkedList } from '../support/linked-list.js';

/**
 * A capacitor's append-only storage. The data is in memory until it outgrows `memoryLimit`, and in
 * a temporary file from then on.
 */
export class Spool implements Storage {
  readonly limit = Infinity;
  readonly window = FILE_WINDOW;
  length = 0;
  /** How many of the bytes are in the file. */
  bytesOnDisk = 0;
  /** Whether the writer has finished. */
  isComplete = false;
  private disk: { file: File; close(): Promise<void> } | undefined = undefined;
  /** Holds all the data, and some spare capacity, until the data outgrows `memoryLimit`. */
  private memory: Buffer = EMPTY;
  /**
   * The bytes after `bytesOnDisk`: either the data in `memory`, or the chunks of the write in
   * flight. A reader that keeps up with the writer copies from here while the disk works, and never
   * reads the file.
   */
  private tail: Buffer[] = [];
  /** The position at which each chunk of `tail` ends. */
  private tailEnds: number[] = [];
  /** The readers that wait, each for the byte at `position`. */
  private readonly waiting = new LinkedList<{ position: number; wake: () => void }>();

  constructor(
    private readonly memoryLimit: number,
    private readonly folder: () => string,
    private readonly pacer: Pacer,
  ) {}

  /** The count is short only at the end of the data that has been written so far. */
  async read(target: Buffer, position: number): Promise<number> {
    let filled = 0;
    while (this.disk && position + filled < this.bytesOnDisk && filled < target.length) {
      const part = target.subarray(filled, this.bytesOnDisk - position);
      const count = await this.disk.file.read(part, position + filled);
      if (count === 0) throw partialRead(position + filled, this.bytesOnDisk);
      filled += count;
    }
    const { tail, tailEnds } = this;
    const first = firstAbove(tailEnds, position + filled);
    for (let at = first; at < tail.length && filled < target.length; at++) {
      const chunk = tail[at] as Buffer;
      const chunkStart = (tailEnds[at] as number) - chunk.length;
      filled += chunk.copy(target, filled, position + filled - chunkStart);
    }
    return filled;
  }

  /**
   * Once there is a file, this reads only the file and ignores `tail`. That is enough, because
   * `readv` is used only for prefetching, and readers prefetch only up to `bytesOnDisk`.
   */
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
    this.wakeReaders();
    return storing;
  }

  async size(): Promise<number> {
    return this.length;
  }

  async sync(): Promise<void> {}

  finish(): void {
    this.isComplete = true;
    this.wakeReaders();
  }

  /**
   * Calls back once, when there is a byte at `position` or the writer has finished. Neither may be
   * true yet. Returns a function that ends the wait early, which also calls back.
   */
  whenAvailable(position: number, callback: () => void): () => void {
    const wake = (): void => {
      if (!link.isInList) return;
      link.remove();
      callback();
    };
    const link = this.waiting.push({ position, wake });
    return wake;
  }

  async free(): Promise<void> {
    this.memory = EMPTY;
    this.setTail([]);
    if (this.disk) await this.disk.close();
  }

  private wakeReaders(): void {
    this.waiting.forEach(({ position, wake }) => {
      if (position < this.length || this.isComplete) wake();
    });
  }

  private setTail(chunks: Buffer[]): void {
    let end = this.bytesOnDisk;
    this.tail = chunks;
    this.tailEnds = chunks.map(({ length }) => {
      end += length;
      return end;
    });
  }

  /**
   * Appends `chunks` to `memory`, and returns all the data. The chunks are copied because the
   * producer may reuse a chunk once its write has completed.
   */
  private append(chunks: Buffer[], length: number): Buffer {
    const old = this.memory;
    let end = this.length;
    if (end + length > old.length) {
      this.memory = allocate(Math.min(this.memoryLimit, Math.max(end + length, 2 * old.length)));
      this.memory.set(old);
    }
    for (const chunk of chunks) {
      this.memory.set(chunk, end);
      end += chunk.length;
    }
    return this.memory.subarray(0, end);
  }

  /** Writes `tail` to the file, which is created at the first call. Resolves to `length`. */
  private async spill(length: number): Promise<number> {
    this.memory = EMPTY;
    if (!this.disk) {
      const descriptor = byNumber({ fd: await openUnlinked(this.folder()) });
      this.disk = { file: new File(descriptor, this.pacer), close: descriptor.close };
    }
    orThrow(await writeAll(this.disk.file, this.tail, this.bytesOnDisk));
    // The tail is dropped now, because the producer may reuse its chunks once this write completes.
    this.bytesOnDisk = this.length;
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

/**
 * Creates a temporary file and unlinks it at once. The OS frees an unlinked file when its fd
 * closes, even if the process is killed by SIGKILL.
 */
function openUnlinked(folder: string): Promise<number> {
  const path = paths.join(folder, `capacitor-${randomName()}.tmp`);
  const unlink = (): Promise<void> => toPromise((done) => fs.unlink(path, done));
  let wasCreated = false;
  const opening = openFile(path, { flags: 'wx+', mode: 0o600 }, async (fd) => {
    wasCreated = true;
    await unlink();
    return fd;
  });
  return opening.catch(async (error) => {
    // Some file systems can't unlink an open file. `openFile()` has closed the file by now, so the
    // unlink is tried again.
    if (wasCreated) await unlink().catch(ignore);
    throw error;
  });
}
