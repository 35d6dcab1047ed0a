import type { Pacer } from '../storage/pacer.js';
import { ReadSession } from '../storage/session.js';
import type { Storage } from '../storage/storage.js';
import { readOnly } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import { Blocks } from './blocks.js';
import { Calls } from './calls.js';
import { call, type Reader, sizeOf } from './reader.js';
import { Scans } from './scans.js';
import { Sequence, type Shared } from './sequence.js';
import { SMALL_READ, sizesFor } from './sizes.js';

/** The caller's own reader as storage. */
export class Remote implements Storage {
  readonly limit: number;
  private readonly calls: Calls;
  private readonly shared: Shared;

  constructor(
    private readonly reader: Reader,
    concurrency: number,
    readAhead: boolean,
    pacer: Pacer,
  ) {
    this.limit = sizeOf(reader);
    this.calls = new Calls(reader, concurrency, pacer);
    const sizes = sizesFor(concurrency);
    const blocks = new Blocks(this.calls, this.limit, readAhead ? sizes.cache : 0);
    // With one call at a time, a guess waits for a miss. So the reader is idle once a `read()` is done.
    const forScans = concurrency > 1 ? sizes : { ...sizes, most: 0 };
    const scans = readAhead ? new Scans(blocks, forScans, this.limit) : undefined;
    this.shared = { blocks, calls: this.calls, sizes, scans };
  }

  read(target: Buffer, position: number | null, session?: ReadSession): Promise<number> {
    const start = position ?? 0;
    const length = Math.max(0, Math.min(target.length, this.limit - start));
    if (!session && this.takeHit(target, start, length)) return NativePromise.resolve(length);
    const fitting = length < target.length ? target.subarray(0, length) : target;
    const known = session?.prefetched;
    const sequence = known instanceof Sequence ? known : new Sequence(this.shared);
    if (session) {
      session.prefetched = sequence;
      return sequence.read(fitting, start, session);
    }
    const reading = sequence.read(fitting, start, new ReadSession());
    return length > SMALL_READ ? reading.finally(() => sequence.release()) : reading;
  }

  write(): Promise<number> {
    return NativePromise.reject(readOnly());
  }

  async size(): Promise<number> {
    return this.limit;
  }

  async sync(): Promise<void> {}

  async close(): Promise<void> {
    this.shared.blocks.clear();
    await this.calls.settled();
    await call(() => this.reader.close?.());
  }

  /** A shortcut for a read whose bytes are here, in one block. Listing a zip makes two for each entry. */
  private takeHit(target: Buffer, position: number, length: number): boolean {
    const { blocks, scans } = this.shared;
    const block = blocks.find(position);
    if (!length || !block?.bytes || block.end < position + length) return false;
    block.copy(target, position);
    blocks.review(block);
    scans?.note(position, position + length);
    return true;
  }
}
