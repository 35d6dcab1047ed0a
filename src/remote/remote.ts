// Remote storage: data that is read through the caller's reader, or over HTTP.
//
// A call to remote data costs far more than the bytes that come with it. So this folder makes few
// calls, makes them early, and bounds the memory that they fill. It has four parts.
//
// Blocks. Every byte that has arrived or is on its way lies in one `Block`, and the slicer's
// `Blocks` table has them all. A read looks up the block at its position, and copies from it or
// waits for it. If there is none, the read adds one. A block lives for as long as a read waits for it
// or a window claims it. After that it is cancelled, cached or dropped.
//
// Deciding what to fetch. A `Sequence` serves the reads of one stream, or one call of `read()`. A
// single small read is padded to whole pages (`pages.ts`). A longer range gets a `Prefetch` window,
// which claims blocks ahead of the consumer, grows as it is read, and stops at the range's end.
// `Scans` notices small reads that follow one another, and gives them a window too. Such a window is
// speculative, so it may fetch only in proportion to what has been read. None of this changes a
// result. A read asks again for its own bytes if a block has failed in a call that started before
// the read did, or if bytes outside the read's range may have caused the failure.
//
// Fetching. A `Transport` fills the blocks, and those that a read waits for go first (`block-queue.ts`).
// `Calls` makes one call to the caller's reader for each block. The transport for a URL is in
// `http/`. It streams one response into many blocks, and so a long request takes no more memory than
// a short one.
//
// Memory. The process has a `Pool` that its slicers share, and each slicer has a pool that its
// windows share (`memory.ts`). When a pool is crowded, its holders get equal shares, and idle or
// stalled holders are evicted. A window without memory still works, one read at a time.
//
// The sizes and limits are in `tuning.ts`, and those that concern only HTTP are in `http/tuning.ts`.
import type { Pacer } from '../storage/pacer.js';
import type { ReadSession } from '../storage/session.js';
import type { Storage } from '../storage/storage.js';
import { readOnly } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import { Blocks } from './blocks.js';
import { SlicerMemory } from './memory.js';
import { Scans } from './scans.js';
import { Sequence, type Shared } from './sequence.js';
import type { RemoteSource } from './transport.js';

export class Remote implements Storage {
  readonly limit: number;
  private readonly shared: Shared;

  constructor(source: RemoteSource, concurrency: number, readAhead: boolean, pacer: Pacer) {
    const { size, tail } = source;
    const tuning = source.tuning(concurrency);
    const memory = new SlicerMemory(readAhead ? tuning.cache : 0, tuning.softLimit);
    const blocks = new Blocks(size, memory, (index) => source.connect(index, concurrency, pacer));
    const scans = readAhead ? new Scans(blocks, memory, tuning) : undefined;
    if (tail?.length) blocks.seed(size - tail.length, tail);
    this.limit = size;
    this.shared = { blocks, memory, tuning, scans };
  }

  read(target: Buffer, position: number | null, session?: ReadSession): Promise<number> {
    const start = position ?? 0;
    const length = Math.max(0, Math.min(target.length, this.limit - start));
    const fitting = length < target.length ? target.subarray(0, length) : target;
    if (!session && this.copyIfCached(fitting, start)) return NativePromise.resolve(length);
    const known = session?.prefetched;
    const sequence = known instanceof Sequence ? known : new Sequence(this.shared);
    if (session) session.prefetched = sequence;
    return sequence.read(fitting, start, session);
  }

  write(): Promise<number> {
    return NativePromise.reject(readOnly());
  }

  async size(): Promise<number> {
    return this.limit;
  }

  async sync(): Promise<void> {}

  close(): Promise<void> {
    const { blocks, memory } = this.shared;
    for (const block of blocks.index.toArray()) block.drop();
    memory.evict();
    return blocks.transport.close();
  }

  /** The bytes count as cached if they have all arrived, and lie in one block. */
  copyIfCached(target: Buffer, position: number): boolean {
    const { length } = target;
    const { blocks, memory, scans } = this.shared;
    const block = blocks.index.find(position);
    if (length === 0 || !block || block.filledEnd < position + length) return false;
    block.copy(target, position);
    if (scans?.noteReadWithinPage(position, position + length)) return true;
    blocks.review(block);
    const time = memory.noteRead();
    scans?.noteRead(position, position + length, time);
    return true;
  }
}
