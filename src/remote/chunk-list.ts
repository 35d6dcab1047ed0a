import { allocate, copyOf, type OwnBuffer } from '../support/buffers.js';
import { countUpTo } from './block-index.js';
import { SMALL_READ } from './tuning.js';

interface Entry {
  readonly start: number;
  readonly bytes: OwnBuffer;
}

const startOf = (entry: Entry): number => entry.start;

/**
 * The memory of the last page that was dropped, for the next one to use. Each new page would
 * otherwise bring a full garbage collection nearer, and those are slow with many reads outstanding.
 */
let spare: OwnBuffer | undefined;

/** A block's bytes, in the chunks that they arrived in. Each chunk has its memory to itself. */
export class ChunkList {
  private entries: Entry[] = [];

  push(start: number, bytes: OwnBuffer): void {
    this.entries.push({ start, bytes });
  }

  pushCopy(start: number, source: Buffer): void {
    const bytes = spare?.length === source.length ? spare : allocate(source.length);
    if (bytes === spare) spare = undefined;
    bytes.set(source);
    this.push(start, bytes);
  }

  /** Fills as much of `target` as the list has from `position` on, and returns the count. */
  copy(target: Buffer, position: number): number {
    const { entries } = this;
    let count = 0;
    for (
      let index = this.indexOf(position);
      index < entries.length && count < target.length;
      index++
    ) {
      const { start, bytes } = entries[index] as Entry;
      count += bytes.copy(target, count, position + count - start);
    }
    return count;
  }

  /**
   * Removes the chunk that has `position`, with all before it, and returns its bytes from `position` on.
   * Does nothing if those are more than `most`.
   */
  take(position: number, most: number): OwnBuffer | undefined {
    const index = this.indexOf(position);
    const { start, bytes } = this.entries[index] as Entry;
    if (start + bytes.length - position > most) return undefined;
    this.entries.splice(0, index + 1);
    return position === start ? bytes : copyOf(bytes.subarray(position - start));
  }

  clear(): void {
    const first = this.entries[0]?.bytes;
    if (first && first.length <= SMALL_READ) spare = first;
    this.entries = [];
  }

  private indexOf(position: number): number {
    return countUpTo(this.entries, position, startOf) - 1;
  }
}
