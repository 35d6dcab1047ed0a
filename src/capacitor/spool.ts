import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { byNumber, openFile } from '../storage/descriptor.js';
import { File } from '../storage/file.js';
import type { Storage } from '../storage/storage.js';
import { type Done, ignore, soon, toCallback, toPromise } from '../support/async.js';
import { allocate, EMPTY, lengthOf } from '../support/buffers.js';
import { partialRead } from '../support/errors.js';

/** Data that only grows: in memory while it is small, then in a file. */
export class Spool implements Storage {
  /** The length, once the writer has finished. */
  limit = Infinity;
  arrived = 0;
  fd = -1;
  private readonly descriptor = byNumber(this);
  private readonly file = new File(this.descriptor);
  /** All the data, until it outgrows the limit. */
  private small: Buffer = EMPTY;
  /**
   * The last bytes, which are not in the file yet: the memory, or the write in flight. A reader
   * that keeps up copies from here while the disk works, and never reads the file.
   */
  private tail: Buffer[] = [];
  private tailStart = 0;

  constructor(
    private readonly memoryLimit: number,
    private readonly folder: () => string,
    private readonly onArrival: () => void,
  ) {}

  read(target: Buffer, position: number, done: Done<number>): void {
    if (position < this.tailStart) {
      const stored = target.subarray(0, this.tailStart - position);
      this.file.read(stored, position, (error, count) =>
        done(error ?? (count ? null : partialRead(position, this.tailStart)), count),
      );
      return;
    }
    let skip = position - this.tailStart;
    let filled = 0;
    for (const chunk of this.tail) {
      const part = chunk.subarray(skip, skip + target.length - filled);
      target.set(part, filled);
      filled += part.length;
      skip = Math.max(0, skip - chunk.length);
      if (filled === target.length) break;
    }
    soon(done, null, filled);
  }

  write(chunks: Buffer[], _position: number, done: Done<number>): void {
    const length = lengthOf(chunks);
    const fits = this.arrived + length <= this.memoryLimit;
    this.tail = fits ? [this.append(chunks, length)] : this.tail.concat(chunks);
    this.arrived += length;
    this.onArrival();
    if (fits) soon(done, null, length);
    else toCallback(this.spill(length), done);
  }

  async size(): Promise<number> {
    return this.arrived;
  }

  async sync(): Promise<void> {}

  free(done: Done): void {
    this.small = EMPTY;
    this.tail = [];
    toCallback(this.fd === -1 ? Promise.resolve() : toPromise(this.descriptor.close), done);
  }

  /** Copies, because a chunk is the producer's again once it is written. Returns all the data. */
  private append(chunks: Buffer[], length: number): Buffer {
    const old = this.small;
    let end = this.arrived;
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
    if (this.fd === -1) this.fd = await openNameless(this.folder());
    await toPromise<number>((done) => this.file.write(this.tail, this.tailStart, done));
    // The chunks are about to be the producer's again.
    this.tail = [];
    this.tailStart = this.arrived;
    return length;
  }
}

/** The OS frees a file with no name when its fd closes, even on SIGKILL. */
function openNameless(folder: string): Promise<number> {
  const path = join(folder, `capacitor-${randomUUID()}.tmp`);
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
