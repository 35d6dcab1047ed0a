import { abandon, push } from '../streams/options.js';
import { type Done, ignore, toCallback } from '../support/async.js';
import { EMPTY } from '../support/buffers.js';
import { streams } from '../support/host.js';
import { Backlog } from './backlog.js';
import { dismiss, type Rewindable, rewind } from './rewindable.js';
import type { SeekSource } from './source.js';

type Stream = Rewindable & Readonly<{ start: number; end: number }>;

/** Moves bytes from the source into a seeking stream, and starts over at each seek. */
export class Feed {
  backlog: Backlog;
  bytesRead = 0;
  /** The read in flight. A stop forgets it, since the file may be another by the next seek. */
  reading: Promise<unknown> | 'none yet' | 'none' = 'none yet';
  private failed = false;
  /** Node's callback for a `destroy()` that is still closing the file. A seek calls it off. */
  private onClosed: Done | undefined;

  constructor(
    private readonly stream: Stream,
    readonly source: SeekSource,
    readonly signal: AbortSignal | undefined,
  ) {
    this.backlog = new Backlog(stream.start, stream.readableEncoding);
  }

  /** Whether no seek can start the stream again. */
  get dead(): boolean {
    return this.failed || Boolean(this.signal?.aborted);
  }

  /** Node stops watching once the stream is over. */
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
    // Node listens for both on behalf of the signal.
    const awaited = stream.listenerCount('end') + stream.listenerCount('close') > (signal ? 2 : 0);
    const moved = backlog.advance(stream.readableLength) !== backlog.origin;
    const over = dismiss(stream, moved, awaited);
    // Nothing is kept from a stream that was over, since the file may be another by now.
    this.reset(position, over ? EMPTY : this.backlog.bytesFrom(position));
    if (!over) return;
    this.watchSignal();
    this.open();
  }

  /** Fills the stream afresh from `position`, in the encoding that it has now, with `bytes` first. */
  reset(position: number, bytes: Buffer): void {
    this.onClosed = undefined;
    this.backlog = new Backlog(position, this.stream.readableEncoding, bytes);
    rewind(this.stream);
  }

  read(size: number): void {
    const sent = this.send();
    if (this.backlog.atEnd) return void (sent || this.stream.push(null));
    const position = this.backlog.filePos;
    const length = Math.min(size, this.stream.end + 1 - position);
    if (length <= 0) return void this.arrive(EMPTY);
    if (sent || typeof this.reading !== 'string') return;
    const reading = this.source.read(position, length);
    this.reading = reading;
    toCallback(reading, (error, bytes) => {
      if (this.reading !== reading) return;
      this.reading = 'none';
      if (!bytes) return this.fail(error as Error);
      this.bytesRead += bytes.length;
      // A seek may have made these bytes useless.
      if (position === this.backlog.filePos) this.arrive(bytes);
      else this.read(size);
    });
  }

  stop(closeFile: boolean, callback: Done): void {
    this.onClosed = callback;
    this.reading = 'none yet';
    toCallback(this.source.letGo(closeFile), (error) => {
      if (this.onClosed === callback) callback(error);
      else if (error) this.fail(error);
    });
  }

  /** The slicer is closing. */
  interrupt(reason: Error): void {
    this.failed = true;
    abandon(this.stream, this.stream.readableEnded ? undefined : reason);
  }

  private fail(error: Error): void {
    this.failed = true;
    this.stream.destroy(error);
  }

  private arrive(bytes: Buffer): void {
    const { backlog, stream } = this;
    backlog.advance(stream.readableLength);
    backlog.add(bytes);
    // The decoder's last characters go with these bytes, and not in a push of their own within a read.
    if (stream.readableEncoding && backlog.filePos > stream.end) backlog.add(EMPTY);
    this.send();
  }

  /** Gives the stream what the backlog has for it. Returns whether there was anything. */
  private send(): boolean {
    const { backlog, stream } = this;
    const chunk = backlog.send();
    if (chunk === undefined) return false;
    push(stream, chunk, stream.readableEncoding ?? undefined);
    // Unless a 'data' listener has just moved on.
    if (backlog.atEnd && backlog === this.backlog) stream.push(null);
    return true;
  }
}
