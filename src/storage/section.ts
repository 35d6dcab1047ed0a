import type { Done } from '../support/async.js';
import { lengthOf } from '../support/buffers.js';
import { refuses, type Storage } from './storage.js';

/** A base and a limit over another storage. It has no position of its own, so `null` is 0. */
export class Section implements Storage {
  readonly limit: number;
  readonly watched: boolean | undefined;
  private readonly whole: Storage;
  private readonly base: number;

  constructor(parent: Storage, start: number, end: number) {
    // Always over the whole, so that sections of sections cost no more than one.
    this.whole = parent instanceof Section ? parent.whole : parent;
    this.base = (parent instanceof Section ? parent.base : 0) + start;
    this.limit = end - start;
    this.watched = parent.watched;
  }

  get memory(): Storage['memory'] {
    const { base, limit } = this;
    const { memory } = this.whole;
    return (
      memory && {
        maxChunkSize: memory.maxChunkSize,
        slice: (start, end) => memory.slice(base + start, base + Math.min(end, limit)),
      }
    );
  }

  read(target: Buffer, position: number | null, done: Done<number>, last?: boolean): void {
    const room = Math.max(0, this.limit - (position ?? 0));
    const fitting = target.length > room ? target.subarray(0, room) : target;
    this.whole.read(fitting, this.base + (position ?? 0), done, last);
  }

  write(chunks: Buffer[], position: number | null, done: Done<number>): void {
    if (refuses(this.limit, lengthOf(chunks), position, done)) return;
    this.whole.write(chunks, this.base + (position ?? 0), done);
  }

  async size(): Promise<number> {
    return Math.max(0, Math.min(this.limit, (await this.whole.size()) - this.base));
  }

  sync(): Promise<void> {
    return this.whole.sync();
  }
}
