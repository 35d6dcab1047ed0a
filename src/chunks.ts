import { ignore, neverAtOnce } from './async.js';
import { allocate } from './buffers.js';
import { partialRead } from './errors.js';
import { type ReadRangeOptions, toEnd, toRequiredEnd, toSize, toStart } from './range.js';
import type { Region } from './region.js';

/** The options of `chunks()`. */
export interface ChunksOptions extends ReadRangeOptions {
  /** The exact size of every chunk but the last. Default: whatever is fastest. */
  size?: number | undefined;
}

const BLOCK_SIZE = 2 * 1024 * 1024;

/** Checks the options at once. The reading starts with the first step. */
export function chunks(region: Region, options: ChunksOptions): AsyncGenerator<Buffer, void> {
  const start = toStart(options);
  const end = start + region.room(start, toEnd(options));
  const size = toSize('size', options.size ?? BLOCK_SIZE);
  return iterate(region, start, end, size, toRequiredEnd(options, region.limit));
}

/** Two blocks take turns: the file fills one while the consumer works through the other. */
async function* iterate(
  region: Region,
  position: number,
  end: number,
  size: number,
  requiredEnd: number,
): AsyncGenerator<Buffer, void> {
  let failure: Error | undefined;
  const holder = {
    destroyed: false,
    slot: 0,
    interrupt(reason: Error): void {
      failure = reason;
      holder.destroyed = true;
      region.release(holder);
    },
  };
  const refusal = region.hold(holder);
  if (refusal) throw refusal;

  // A whole number of chunks, so that none spans two blocks.
  const blockSize = size < BLOCK_SIZE ? BLOCK_SIZE - (BLOCK_SIZE % size) : size;
  const load = (spare: Buffer | undefined): Promise<Buffer> => {
    const length = Math.min(blockSize, end - position);
    const target = spare?.subarray(0, length) ?? allocate(length);
    const filling = neverAtOnce(() =>
      region.fill(target, position, position + length === end, holder),
    ).then((count) => target.subarray(0, count));
    // It may fail while the consumer is busy, and is awaited afterwards.
    filling.catch(ignore);
    return filling;
  };

  let next: Promise<Buffer> | undefined;
  let spare: Buffer | undefined;
  try {
    for (next = load(spare); next; ) {
      const block: Buffer = await next;
      position += block.length;
      const last = position === end || block.length < blockSize;
      if (last && position < requiredEnd) throw partialRead(position, requiredEnd);
      next = last ? undefined : load(spare);
      for (let offset = 0; offset < block.length; offset += size) {
        if (failure) throw failure;
        yield block.subarray(offset, offset + size);
      }
      spare = block;
    }
  } catch (error) {
    throw failure ?? error;
  } finally {
    holder.destroyed = true;
    // After the loop the caller may close the fd, so no read may be left in the thread pool.
    await next?.catch(ignore);
    region.release(holder);
  }
}
