import { type BufferList, EMPTY, lengthOf, toBuffer } from '../support/buffers.js';
import { tooBig, wrongType } from '../support/errors.js';
import { fits, orThrow, type Storage, type Written } from './storage.js';

/** The `BufferSlicer`. These properties are writable, so they are read at each use. */
interface Owner {
  buffer: Uint8Array | BufferList;
  maxChunkSize: number;
}

/**
 * A buffer, or a section of one, as storage. A list of buffers can only be read. All copies use
 * `set`, because `Buffer.copy` wraps its offsets around at 4 GiB.
 */
export class Memory implements Storage {
  constructor(
    readonly owner: Owner,
    private readonly base = 0,
    private readonly length: number | undefined = undefined,
  ) {}

  get limit(): number {
    return this.length ?? this.owner.buffer.length;
  }

  get isSection(): boolean {
    return this.length !== undefined;
  }

  section(start: number, end: number): Memory {
    return new Memory(this.owner, this.base + start, end - start);
  }

  /**
   * A range that shares the buffer's memory, cut at the end of the data. A range that spans several
   * buffers of a list is a copy.
   */
  share(start: number, end: number): Buffer {
    const { buffer } = this.owner;
    const from = this.base + start;
    const to = Math.min(this.base + Math.min(end, this.limit), buffer.length);
    if (from >= to) return EMPTY;
    if (ArrayBuffer.isView(buffer)) return toBuffer('buffer', buffer).subarray(from, to);
    return toBuffer('buffer.slice()', buffer.slice(from, to));
  }

  readNow(target: Buffer, position: number | null): number {
    const found = this.share(position ?? 0, (position ?? 0) + target.length);
    target.set(found);
    return found.length;
  }

  /** Writes all of the chunks or none. */
  writeNow(chunks: Buffer[], position: number | null): Written {
    const { buffer } = this.owner;
    if (!ArrayBuffer.isView(buffer)) {
      const error = wrongType('buffer', 'a Buffer or Uint8Array to be written to', buffer);
      return { count: 0, error };
    }
    if (!fits(this.present(), lengthOf(chunks), position)) return { count: 0, error: tooBig() };
    let count = 0;
    for (const chunk of chunks) {
      if (chunk.length > 0) buffer.set(chunk, this.base + (position ?? 0) + count);
      count += chunk.length;
    }
    return { count, error: null };
  }

  async read(target: Buffer, position: number | null): Promise<number> {
    return this.readNow(target, position);
  }

  async write(chunks: Buffer[], position: number | null): Promise<number> {
    orThrow(this.writeNow(chunks, position));
    return lengthOf(chunks);
  }

  async size(): Promise<number> {
    return this.present();
  }

  async sync(): Promise<void> {}

  /** The size, which is less than the limit only if the buffer has shrunk under a section. */
  private present(): number {
    return Math.max(0, Math.min(this.limit, this.owner.buffer.length - this.base));
  }
}
