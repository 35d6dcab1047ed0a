import type { Source } from '../storage/source.js';
import { fill, type Storage } from '../storage/storage.js';
import { allocate, type OwnBuffer, trim } from '../support/buffers.js';
import { codeOf } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import { type ReadRange, type ReadRangeOptions, toSignal, toSize } from '../support/range.js';
import { Cursor, type Fetch, rangeIn } from './cursor.js';

/** The options of `chunks()`. */
export interface ChunksOptions extends ReadRangeOptions {
  /** The exact size of every chunk but the last. Default: whatever is fastest. */
  size?: number | undefined;
}

/** The memory is reused, so smaller reads would only add trips. */
const BLOCK_SIZE = 2 * 1024 * 1024;

/** Checks the options at once. The reading starts with the first step. */
export function chunks(source: Source, options: ChunksOptions): AsyncGenerator<Buffer, void> {
  const range = rangeIn(source, options);
  return iterate(source, range, toSize('size', options.size ?? BLOCK_SIZE), toSignal(options));
}

async function* iterate(
  source: Source,
  range: ReadRange,
  size: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<Buffer, void> {
  // A block is a whole number of chunks, so that none spans two blocks.
  const blockSize = size < BLOCK_SIZE ? BLOCK_SIZE - (BLOCK_SIZE % size) : size;
  const cursor = new Cursor(source, range, signal, alternating(source.storage, blockSize));
  const refusal = cursor.open();
  if (refusal) throw refusal;
  try {
    while (!cursor.interruption && !cursor.atEnd) {
      const block = await cursor.next();
      if (!cursor.atEnd) void cursor.peek();
      for (let offset = 0; offset < block.length && !cursor.interruption; offset += size) {
        yield block.subarray(offset, offset + size);
      }
    }
    if (cursor.interruption) throw cursor.interruption;
  } catch (error) {
    throw cursor.interruption ?? error;
  } finally {
    await cursor.close();
  }
}

/** Two blocks take turns: the file fills one while the consumer works through the other. */
function alternating(storage: Storage, blockSize: number): Fetch {
  const blocks: OwnBuffer[] = [];
  return async (from, position, left) => {
    const reused = blocks.length === 2 ? blocks.shift() : undefined;
    let length = Math.min(blockSize, left);
    // The caller may name any size, so the data sets the bound.
    if (!reused && length > BLOCK_SIZE) {
      length = Math.max(0, Math.min(length, (await sizeIfKnown(storage)) - position));
    }
    const block = reused ?? allocate(length);
    blocks.push(block);
    const count = await fill(from, block.subarray(0, length), position);
    return {
      bytes: reused ? block.subarray(0, count) : trim(block, count),
      rest: count < blockSize ? 'none' : 'more',
    };
  };
}

const sizeIfKnown = (storage: Storage): Promise<number> =>
  storage
    .size()
    .catch((error) => (codeOf(error) === 'ENOTSUP' ? Infinity : NativePromise.reject(error)));
