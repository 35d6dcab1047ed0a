import type { Source } from '../storage/source.js';
import { ignore } from '../support/async.js';
import { allocate, type OwnBuffer, trim } from '../support/buffers.js';
import { partialRead } from '../support/errors.js';
import type { ReadRangeOptions } from '../support/range.js';
import { Cursor } from './cursor.js';
import { PROGRESS_STEP } from './progress.js';
import { toReadRequest } from './request.js';

/** Copies a range before it returns, which only a buffer can do. */
type CopyNow = (source: Source, start: number, end: number) => OwnBuffer;

/**
 * Reads a range as one operation of the queue, so that no write comes between its steps. It takes no
 * hold, so `close()` finishes it as it does a queued call.
 */
export async function bytes(
  source: Source,
  options: ReadRangeOptions,
  copyNow: CopyNow | undefined,
): Promise<OwnBuffer> {
  const cursor = new Cursor(source, toReadRequest(options));
  try {
    const abort = cursor.watchSignal();
    if (abort) throw abort;
    const copy = copyNow?.(source, cursor.position, cursor.end);
    const result = await cursor.run(() => (copy ? handOver(cursor, copy) : readAll(cursor)));
    if (cursor.interruption) throw cursor.interruption;
    return result;
  } catch (error) {
    throw cursor.interruption ?? error;
  } finally {
    cursor.stop(ignore);
  }
}

async function handOver(cursor: Cursor, copy: OwnBuffer): Promise<OwnBuffer> {
  cursor.source.lifetime.pacer.count(copy.length);
  cursor.advance(cursor.toPiece(copy, cursor.position, 'none'));
  return copy;
}

/** Reads the cursor's range into one Buffer, which is no larger than the data. */
async function readAll(cursor: Cursor): Promise<OwnBuffer> {
  const { storage } = cursor.source;
  const start = cursor.position;
  const end = start < cursor.end ? Math.min(cursor.end, await storage.size()) : start;
  const target = allocate(Math.max(0, end - start));
  // One read of a file can't be cancelled or report progress, so with either option it is divided.
  const { signal, progress } = cursor.request;
  const step = signal || progress ? PROGRESS_STEP : Infinity;
  while (!cursor.atEnd && !cursor.interruption) {
    const { position } = cursor;
    const part = target.subarray(position - start, position - start + step);
    cursor.advance(await cursor.readInto(part, position, position + step >= end));
  }
  if (cursor.interruption) throw cursor.interruption;
  // A short result is right only if the file has shrunk since it was measured.
  if (cursor.position < end && (await storage.size()) > cursor.position) {
    throw partialRead(cursor.position, end);
  }
  return trim(target, cursor.position - start);
}
