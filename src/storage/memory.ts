import type { Done } from '../support/async.js';
import { lengthOf, toBuffer } from '../support/buffers.js';
import { refuses, type Storage } from './storage.js';

/** A buffer as storage. It copies with `set`, because `Buffer.copy` wraps its offsets at 4 GiB. */
export class Memory implements Storage {
  /** @param owner Read at each use, because these are the slicer's writable properties. */
  constructor(private readonly owner: { buffer: Uint8Array; maxChunkSize: number }) {}

  get limit(): number {
    return this.owner.buffer.length;
  }

  get memory(): Storage['memory'] {
    return { bytes: toBuffer('buffer', this.owner.buffer), maxChunkSize: this.owner.maxChunkSize };
  }

  read(target: Buffer, position: number | null, done: Done<number>): void {
    const found = this.owner.buffer.subarray(position ?? 0, (position ?? 0) + target.length);
    target.set(found);
    done(null, found.length);
  }

  write(chunks: Buffer[], position: number | null, done: Done<number>): void {
    if (refuses(this.limit, lengthOf(chunks), position, done)) return;
    let written = 0;
    for (const chunk of chunks) {
      if (chunk.length > 0) this.owner.buffer.set(chunk, (position ?? 0) + written);
      written += chunk.length;
    }
    done(null, written);
  }

  async size(): Promise<number> {
    return this.limit;
  }

  async sync(): Promise<void> {}
}
