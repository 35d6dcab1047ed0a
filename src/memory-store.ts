import { nextTurn } from './async.js';
import { copyOf, toBuffer } from './buffers.js';
import type { Holder } from './holders.js';
import { type Piece, Store, type WriteJob } from './store.js';

/** Read at each use, because they are the slicer's writable properties. */
interface Memory {
  readonly buffer: Uint8Array;
  readonly maxChunkSize: number;
}

/** The primitives over a buffer. Each acts at once, so there is nothing to queue. */
export class MemoryStore extends Store {
  readonly #memory: Memory;

  constructor(memory: Memory) {
    super();
    this.#memory = memory;
  }

  get limit(): number {
    return this.#memory.buffer.length;
  }

  get viewSize(): number {
    return this.#memory.maxChunkSize;
  }

  take(position: number, _size: number, end: number, holder: Holder): Piece {
    const stop = Math.min(end, position + this.viewSize);
    return { bytes: this.#data(holder).subarray(position, stop), last: stop === end };
  }

  read(target: Buffer, position: number | null): number {
    return this.fill(target, position ?? 0);
  }

  fill(target: Buffer, position: number, _last?: boolean, holder?: Holder): number {
    const data = this.#data(holder);
    return position < data.length ? data.copy(target, 0, position) : 0;
  }

  bytes(start: number, end: number): Buffer {
    return copyOf(this.#data(), start, end);
  }

  write(job: WriteJob, holder?: Holder): void {
    const data = this.#data(holder);
    for (const chunk of job.chunks) {
      job.written += chunk.copy(data, (job.position ?? 0) + job.written);
    }
  }

  size(): number {
    return this.#data().length;
  }

  sync(): void {}

  /** There is nothing to free, but earlier calls are still a turn away from their callbacks. */
  protected dispose(): Promise<void> {
    return nextTurn();
  }

  #data(holder?: Holder): Buffer {
    const refusal = this.refusal(holder);
    if (refusal) throw refusal;
    return toBuffer('buffer', this.#memory.buffer);
  }
}
