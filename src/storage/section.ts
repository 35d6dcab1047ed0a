import type { Storage } from './storage.js';

/** A base and a limit over another storage. */
export class Section implements Storage {
  readonly limit: number;
  private readonly whole: Storage;
  private readonly base: number;

  constructor(parent: Storage, start: number, end: number) {
    // Always over the whole, so that sections of sections cost no more than one.
    this.whole = parent instanceof Section ? parent.whole : parent;
    this.base = (parent instanceof Section ? parent.base : 0) + start;
    this.limit = end - start;
  }

  read(target: Buffer, position: number | null): Promise<number> {
    const room = Math.max(0, this.limit - (position ?? 0));
    const fitting = target.length > room ? target.subarray(0, room) : target;
    return this.whole.read(fitting, this.base + (position ?? 0));
  }

  write(chunks: Buffer[], position: number | null): Promise<number> {
    return this.whole.write(chunks, this.base + (position ?? 0));
  }

  async size(): Promise<number> {
    return Math.max(0, Math.min(this.limit, (await this.whole.size()) - this.base));
  }

  sync(): Promise<void> {
    return this.whole.sync();
  }
}
