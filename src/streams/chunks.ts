import { Hold, type Source } from '../storage/lifetime.js';
import { fill } from '../storage/storage.js';
import { ignore, toCallback, toPromise } from '../support/async.js';
import { allocate, trim } from '../support/buffers.js';
import { codeOf } from '../support/errors.js';
import {
  type ReadRange,
  type ReadRangeOptions,
  shortfall,
  toReadRange,
  toSize,
} from '../support/range.js';

/** The options of `chunks()`. */
export interface ChunksOptions extends ReadRangeOptions {
  /** The exact size of every chunk but the last. Default: whatever is fastest. */
  size?: number | undefined;
}

const BLOCK_SIZE = 2 * 1024 * 1024;

/** Checks the options at once. The reading starts with the first step. */
export function chunks(source: Source, options: ChunksOptions): AsyncGenerator<Buffer, void> {
  const range = toReadRange(options, source.storage.limit);
  return iterate(source, range, toSize('size', options.size ?? BLOCK_SIZE));
}

/** Two blocks take turns: the file fills one while the consumer works through the other. */
async function* iterate(
  { storage, lifetime }: Source,
  range: ReadRange,
  size: number,
): AsyncGenerator<Buffer, void> {
  const { end } = range;
  let position = range.start;
  let failure: Error | undefined;
  const hold: Hold = new Hold(lifetime, (reason) => {
    failure = reason;
    void hold.stop();
  });
  // A whole number of chunks, so that none spans two blocks.
  const blockSize = size < BLOCK_SIZE ? BLOCK_SIZE - (BLOCK_SIZE % size) : size;

  const readBlock = async (spare: Buffer | undefined): Promise<Buffer> => {
    let length = Math.min(blockSize, end - position);
    const last = position + length === end;
    const reused = spare?.subarray(0, length);
    if (reused) return reused.subarray(0, await fill(storage, reused, position, last));
    // The caller may name any size, so the data sets the bound.
    if (length > BLOCK_SIZE) {
      const total = await storage
        .size()
        .catch((error) => (codeOf(error) === 'ENOTSUP' ? Infinity : Promise.reject(error)));
      length = Math.max(0, Math.min(length, total - position));
    }
    const target = allocate(length);
    return trim(target, await fill(storage, target, position, last || length < blockSize));
  };
  const load = (spare?: Buffer): Promise<Buffer> => {
    const loading = toPromise<Buffer>((done) =>
      hold.run('read', (next) => toCallback(readBlock(spare), next), done),
    );
    // It may fail while the consumer is busy, and is awaited afterwards.
    loading.catch(ignore);
    return loading;
  };

  let spare: Buffer | undefined;
  try {
    for (let next: Promise<Buffer> | undefined = load(); next; ) {
      const block: Buffer = await next;
      position += block.length;
      const last = position === end || block.length < blockSize;
      const error = last && shortfall(range, position);
      if (error) throw error;
      // Memory answers at once, and a long scan of it must not starve the event loop.
      if (!last && storage.memory) await new Promise((resolve) => setImmediate(resolve));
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
    await hold.stop();
  }
}
