import type { Done } from '../support/async.js';
import { type BufferList, EMPTY, lengthOf, toBuffer } from '../support/buffers.js';
import { wrongType } from '../support/errors.js';
import { refuses, type Shared, type Storage } from './storage.js';

/**
 * A buffer as storage, or a list of buffers as storage that can only be read. It copies with `set`,
 * because `Buffer.copy` wraps its offsets at 4 GiB.
 */
export class Memory implements Storage, Shared {
  /** @param owner Read at each use, because these are the slicer's writable properties. */
  constructor(private readonly owner: { buffer: Uint8Array | BufferList; maxChunkSize: number }) {}

  get limit(): number {
    return this.owner.buffer.length;
  }

  get memory(): Shared {
    return this;
  }

  get maxChunkSize(): number {
    return this.owner.maxChunkSize;
  }

  slice(start: number, end: number): Buffer {
    const { buffer } = this.owner;
    if (ArrayBuffer.isView(buffer)) return toBuffer('buffer', buffer).subarray(start, end);
    const stop = Math.min(end, buffer.length);
    return start < stop ? toBuffer('buffer.slice()', buffer.slice(start, stop)) : EMPTY;
  }

  read(target: Buffer, position: number | null, done: Done<number>): void {
    const found = this.slice(position ?? 0, (position ?? 0) + target.length);
    target.set(found);
    done(null, found.length);
  }

  write(chunks: Buffer[], position: number | null, done: Done<number>): void {
    const { buffer } = this.owner;
    if (!ArrayBuffer.isView(buffer)) {
      done(wrongType('buffer', 'a Buffer or Uint8Array to be written to', buffer), 0);
      return;
    }
    if (refuses(this.limit, lengthOf(chunks), position, done)) return;
    let written = 0;
    for (const chunk of chunks) {
      if (chunk.length > 0) buffer.set(chunk, (position ?? 0) + written);
      written += chunk.length;
    }
    done(null, written);
  }

  async size(): Promise<number> {
    return this.limit;
  }

  async sync(): Promise<void> {}
}
