import type { Storage } from '../storage/storage.js';
import type { WriteWatch } from '../storage/writes.js';
import { ignore } from '../support/async.js';
import { allocate, EMPTY, type OwnBuffer, trim } from '../support/buffers.js';
import { closedUnderStream, codeOf } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import type { Cursor, Piece } from './cursor.js';

/**
 * The size of one read for `chunks()`. The memory is reused, so smaller reads would only add system
 * calls.
 */
export const BLOCK_SIZE = 2 * 1024 * 1024;

/** The read of one block. */
interface BlockRead {
  readonly piece: Promise<Piece>;
  /** How many writes the slicer had been given when this read was queued. */
  readonly writeCount: number;
}

/**
 * The memory behind `chunks()`: two buffers that take turns. The storage fills one with the next block
 * of data, while the consumer works through the chunks of the current block in the other.
 */
export class DoubleBuffer {
  /** The buffer that is filled next comes first. */
  private readonly buffers: OwnBuffer[] = [EMPTY, EMPTY];
  /** What is left of the current block, and the `writeCount` of its read. */
  private unread: OwnBuffer = EMPTY;
  private writeCount = 0;
  private isLastBlock: boolean;
  private prefetch: BlockRead | undefined = undefined;
  private readonly watch: WriteWatch;
  /** A block is a whole number of chunks, so that no chunk spans two blocks. */
  private readonly largestBlock: number;
  private blockSize: number;

  /** @param isSizeExact Whether every chunk but the last must have the whole `chunkSize`. */
  constructor(
    private readonly cursor: Cursor,
    private readonly chunkSize: number,
    private readonly isSizeExact: boolean,
  ) {
    this.largestBlock = chunkSize < BLOCK_SIZE ? BLOCK_SIZE - (BLOCK_SIZE % chunkSize) : chunkSize;
    this.blockSize = this.largestBlock;
    this.isLastBlock = cursor.atEnd;
    this.watch = cursor.watchWrites();
  }

  /** Whether the next chunk has to be read first. */
  needsLoad(): boolean {
    return this.isStale() || (this.unread.length === 0 && !this.isLastBlock);
  }

  /**
   * Makes the block at the cursor's position the current one, and starts to prefetch the block
   * after it.
   */
  async load(): Promise<void> {
    const { cursor } = this;
    const wasStale = this.isStale();
    // The slicer was closed after the last block was read, so that block can't be read again.
    if (wasStale && cursor.source.lifetime.closing) throw closedUnderStream();
    if (wasStale) await this.discard();
    const { prefetch } = this;
    this.prefetch = undefined;
    const read = prefetch ?? this.startRead(cursor.position);
    // The error of a prefetch is not kept, so the block is read again.
    const piece = await (prefetch ? read.piece.catch(() => undefined) : read.piece);
    if (!piece) return this.load();
    const { bytes, rest } = piece;
    this.unread = bytes;
    this.writeCount = read.writeCount;
    this.isLastBlock = rest === 'none';
    this.buffers.reverse();
    // A write may have outdated the prefetched block, or the end of the data that it found.
    if (prefetch && this.isStale()) return this.load();
    if (this.isLastBlock) return void this.watch.setEnd(cursor.position + bytes.length);
    if (wasStale) return;
    this.blockSize = Math.min(this.largestBlock, 2 * this.blockSize);
    this.prefetch = this.startRead(cursor.position + bytes.length);
  }

  /**
   * Hands over the next chunk. A chunk of an exact size is short or empty only at the end of the
   * data.
   */
  take(): OwnBuffer {
    const bytes = this.unread.subarray(0, this.chunkSize);
    this.unread = this.unread.subarray(bytes.length);
    // After the last block the cursor needs no storage, so `close()` lets the consumer finish.
    this.cursor.advance({ bytes, rest: this.isLastBlock ? 'none' : 'more' });
    return bytes;
  }

  release(): void {
    this.watch.reset();
  }

  private isStale(): boolean {
    const { cursor, unread } = this;
    const { lifetime } = cursor.source;
    if (cursor.position >= cursor.end) return false;
    lifetime.flushPendingBatch?.();
    if (this.watch.isStale) return true;
    const isAtEndOfData =
      this.isLastBlock &&
      unread.length < this.chunkSize &&
      cursor.position + unread.length < cursor.end;
    // Any write may move the end of a file, since an fd that was opened for appending ignores positions.
    return isAtEndOfData && lifetime.writes.count !== this.writeCount && !lifetime.closing;
  }

  /**
   * Forgets both blocks. The next one is a single chunk and later ones double, so a consumer that keeps
   * writing just ahead of itself doesn't have a whole block read for each chunk.
   */
  private async discard(): Promise<void> {
    const { cursor, prefetch } = this;
    this.prefetch = undefined;
    this.blockSize = this.chunkSize;
    cursor.moveTo(cursor.position);
    // A prefetch that has started is still filling its buffer.
    await prefetch?.piece.catch(ignore);
    this.watch.reset();
  }

  private startRead(position: number): BlockRead {
    const { cursor } = this;
    const length = Math.max(0, Math.min(this.blockSize, cursor.end - position));
    this.watch.setEnd(position + length);
    const writeCount = cursor.source.lifetime.writes.count;
    return { piece: cursor.run(() => this.fill(position, length)), writeCount };
  }

  private async fill(position: number, wanted: number): Promise<Piece> {
    const { cursor, buffers } = this;
    const spare = buffers[0] as OwnBuffer;
    const isReused = spare.length >= wanted;
    let length = wanted;
    // The caller may name any size, so the data sets the bound.
    if (!isReused && wanted > BLOCK_SIZE) {
      length = Math.max(0, Math.min(wanted, (await sizeIfKnown(cursor.source.storage)) - position));
    }
    const buffer = isReused ? spare : allocate(length);
    buffers[0] = buffer;
    const isCut = length === 0 || length < wanted;
    const { bytes, rest } = await cursor.readInto(
      buffer.subarray(0, length),
      position,
      isCut,
      !this.isSizeExact,
    );
    return { bytes: isReused ? bytes : trim(buffer, bytes.length), rest };
  }
}

const sizeIfKnown = (storage: Storage): Promise<number> =>
  storage
    .size()
    .catch((error) => (codeOf(error) === 'ENOTSUP' ? Infinity : NativePromise.reject(error)));
