import type { Source } from '../storage/source.js';
import { type ReadRangeOptions, toSize } from '../support/range.js';
import { Cursor } from './cursor.js';
import { BLOCK_SIZE, DoubleBuffer } from './double-buffer.js';
import { toReadRequest } from './request.js';

/** The options of `chunks()`. */
export interface ChunksOptions extends ReadRangeOptions {
  /** The exact size of every chunk but the last. Default: whatever is fastest. */
  size?: number | undefined;
}

/** Checks the options at once. The reading starts with the first step. */
export function chunks(source: Source, options: ChunksOptions): AsyncGenerator<Buffer, void> {
  const cursor = new Cursor(source, toReadRequest(options));
  return iterate(cursor, toSize('size', options.size ?? BLOCK_SIZE), options.size != null);
}

async function* iterate(
  cursor: Cursor,
  size: number,
  isSizeExact: boolean,
): AsyncGenerator<Buffer, void> {
  const refusal = cursor.open();
  if (refusal) throw refusal;
  const blocks = new DoubleBuffer(cursor, size, isSizeExact);
  try {
    while (!cursor.interruption) {
      if (blocks.needsLoad()) await blocks.load();
      if (cursor.interruption) break;
      const chunk = blocks.take();
      if (chunk.length > 0) yield chunk;
      if (chunk.length < size && cursor.atEnd) break;
    }
    if (cursor.interruption) throw cursor.interruption;
  } catch (error) {
    throw cursor.interruption ?? error;
  } finally {
    blocks.release();
    await cursor.close();
  }
}
