import { destroyQuietly, pushChunk } from '../streams/common.js';
import { type Done, ignore, toCallback } from '../support/async.js';
import { EMPTY } from '../support/buffers.js';
import { tickDespiteFakeTimers } from '../support/event-loop.js';
import { streams } from '../support/host.js';
import { Backlog } from './backlog.js';
import { detachFinishedConsumers, type Rewindable, rewind } from './rewindable.js';
import type { SeekSource } from './source.js';

type Stream = Rewindable & Readonly<{ start: number; end: number }>;

interface Read {
  /**
   * `false` once the stream has stopped, or a seek has moved away from this read. The read's bytes
   * or error are then discarded.
   */
  isWanted: boolean;
}

/** Moves bytes from the source into a seeking stream, and starts over at each seek. */
export class Feed {
  backlog: Backlog;
  bytesRead = 0;
  /** Whether a read has been started since the stream was made or last stopped. */
  hasStartedReading = false;
  /**
   * The read in flight. `stop()` clears this field, so that the read's bytes are never used: the
   * path may name another file by the next seek.
   */
  private reading: Read | undefined = undefined;
  private failed = false;
  /**
   * Node's callback for a `destroy()` that is still closing the file. A seek cancels the callback.
   */
  private onClosed: Done | undefined;

  constructor(
    private readonly stream: Stream,
    readonly source: SeekSource,
    readonly signal: AbortSignal | undefined,
  ) {
    this.backlog = new Backlog(stream.start, stream.readableEncoding);
  }

  /** Whether the stream has failed or was aborted, after which a seek throws. */
  get hasFailedPermanently(): boolean {
    return this.failed || Boolean(this.signal?.aborted);
  }

  /**
   * Makes the signal destroy the stream. Node removes its abort listener when the stream finishes,
   * so this is called again at each restart.
   */
  watchSignal(): void {
    if (this.signal) streams.addAbortSignal(this.signal, this.stream);
  }

  open(callback: Done = ignore): void {
    toCallback(this.source.open(), (error) => {
      if (error) this.fail(error);
      callback(error);
    });
  }

  seek(position: number): void {
    const { stream, signal, backlog } = this;
    // For a signal, Node itself adds one 'end' listener and one 'close' listener.
    const isEndAwaited =
      stream.listenerCount('end') + stream.listenerCount('close') > (signal ? 2 : 0);
    const hasConsumed = backlog.syncConsumerPosition(stream.readableLength) !== backlog.origin;
    const hasFinished = detachFinishedConsumers(stream, hasConsumed, isEndAwaited);
    // No bytes are kept from a stream that had finished, since the path may name another file by
    // now.
    this.reset(position, hasFinished ? EMPTY : this.backlog.bytesFrom(position));
    if (!hasFinished) return;
    this.watchSignal();
    this.open();
  }

  /**
   * Empties the stream, and restarts it at `position` in its current encoding.
   * @param bytes The bytes from `position` on that need not be read again.
   */
  reset(position: number, bytes: Buffer): void {
    const { filePos, atEnd } = this.backlog;
    this.onClosed = undefined;
    this.backlog = new Backlog(position, this.stream.readableEncoding, bytes);
    // The cursor is also moved if it had found the end, because the file may have grown.
    if (this.backlog.filePos !== filePos || atEnd) {
      if (this.reading) this.reading.isWanted = false;
      this.source.moveTo(this.backlog.filePos);
    }
    rewind(this.stream);
  }

  read(size: number): void {
    const sent = this.send();
    if (this.backlog.atEnd) return void (sent || this.stream.push(null));
    const position = this.backlog.filePos;
    const length = Math.min(size, this.stream.end + 1 - position);
    if (length <= 0) return void this.receive(EMPTY);
    if (sent || this.reading) return;
    const reading = { isWanted: true };
    this.reading = reading;
    this.hasStartedReading = true;
    const result = this.source.read(position, length, () => reading.isWanted);
    toCallback(result, (error, bytes) => {
      if (this.reading !== reading) return;
      this.reading = undefined;
      this.bytesRead += bytes?.length ?? 0;
      if (!reading.isWanted) this.read(size);
      else if (bytes) this.receive(bytes);
      else this.fail(error as Error);
    });
  }

  /** @param hasFailed Whether `callback` makes the stream emit an error. */
  stop(closeFile: boolean, hasFailed: boolean, callback: Done): void {
    this.onClosed = callback;
    if (this.reading) this.reading.isWanted = false;
    this.reading = undefined;
    this.hasStartedReading = false;
    toCallback(this.source.stop(closeFile), (error, release = ignore) => {
      const isCurrent = this.onClosed === callback;
      if (!(isCurrent && hasFailed)) release();
      if (isCurrent) callback(error);
      else if (error) this.fail(error);
      if (isCurrent && hasFailed) this.releaseAfterError(release);
    });
  }

  /** Fails the stream, because its slicer is closing. */
  interrupt(reason: Error): void {
    this.failed = true;
    destroyQuietly(this.stream, this.stream.readableEnded ? undefined : reason);
    // `open()` may have taken a new reference after the stream was destroyed.
    void this.source.close(false);
  }

  /**
   * Releases the slicer between the stream's 'error' and its 'close'. The slicer's own 'close' must
   * not come before that 'error'.
   */
  private releaseAfterError(release: () => void): void {
    this.stream.prependOnceListener('close', release);
    tickDespiteFakeTimers(() => {
      this.stream.off('close', release);
      release();
    });
  }

  private fail(error: Error): void {
    this.failed = true;
    this.stream.destroy(error);
  }

  private receive(bytes: Buffer): void {
    const { backlog, stream } = this;
    backlog.syncConsumerPosition(stream.readableLength);
    backlog.add(bytes);
    // At the end of the range the decoder is flushed now, so that its last characters go into the
    // same chunk as these bytes.
    if (stream.readableEncoding && backlog.filePos > stream.end) backlog.add(EMPTY);
    this.send();
  }

  /** Pushes the backlog's next chunk into the stream. Returns whether there was one. */
  private send(): boolean {
    const { backlog, stream } = this;
    const chunk = backlog.send();
    if (chunk === undefined) return false;
    pushChunk(stream, chunk, stream.readableEncoding ?? undefined);
    // A 'data' listener may have called `seek()` during the push, which replaces the backlog.
    if (backlog.atEnd && backlog === this.backlog) stream.push(null);
    return true;
  }
}
