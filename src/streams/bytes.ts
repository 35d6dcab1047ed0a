import type { Source } from '../storage/source.js';
import { fill } from '../storage/storage.js';
import { allocate, copyOf, type OwnBuffer, trim } from '../support/buffers.js';
import { partialRead } from '../support/errors.js';
import type { ReadRangeOptions } from '../support/range.js';
import { Cursor, rangeIn } from './cursor.js';

/** Reads a range as one piece. It takes no hold, so `close()` finishes it as it does a queued call. */
export async function bytes(source: Source, options: ReadRangeOptions): Promise<OwnBuffer> {
  const cursor = new Cursor(source, rangeIn(source, options), async (start, left) => ({
    bytes: await copyRange(source, start, start + left),
    rest: 'none',
  }));
  const piece = await cursor.peek();
  return piece.bytes.length > 0 ? piece.bytes : allocate(0);
}

async function copyRange(
  { storage, memory }: Source,
  start: number,
  end: number,
): Promise<OwnBuffer> {
  // At once, because a later write to memory does not wait for its turn.
  if (memory) return copyOf(memory.share(start, end));
  const target = allocate(Math.max(0, Math.min(end, await storage.size()) - start));
  const count = await fill(storage, target, start);
  // Short is right only if the file has shrunk since it was measured.
  if (count < target.length && (await storage.size()) > start + count) {
    throw partialRead(start + count, start + target.length);
  }
  return trim(target, count);
}
