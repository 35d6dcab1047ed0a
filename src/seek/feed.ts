import { type Done, ignore, toCallback } from '../support/async.js';
import { EMPTY } from '../support/buffers.js';
import { nextTick } from '../support/event-loop.js';
import { streams } from '../support/host.js';
import { Backlog } from './backlog.js';
import { dismiss, type Rewindable, rewind } from './rewindable.js';
import type { SeekSource } from './source.js';

type Stream = Rewindable & Readonly<{ start: number; end: number }>;

/** Moves bytes from the source into a seeking stream, and starts over at each seek. */
export class Feed {
  backlog: Backlog;
  bytesRead = 0;
  private reading = false;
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

  get position(): number {
    return this.backlog.advance(this.stream.readableLength);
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
    const { stream, signal } = this;
    // Node listens for both on behalf of the signal.
    const awaited = stream.listenerCount('end') + stream.listenerCount('close') > (signal ? 2 : 0);
    const over = dismiss(stream, this.position !== this.backlog.origin, awaited);
    this.reset(position);
    if (!over) return;
    this.watchSignal();
    this.open();
  }

  /** Fills the stream afresh from `position`, in the encoding that it has now. */
  reset(position: number): void {
    this.onClosed = undefined;
    this.backlog = this.backlog.from(position, this.stream.readableEncoding);
    rewind(this.stream);
  }

  read(size: number): void {
    const sent = this.send();
    if (this.backlog.atEnd) return void (sent || this.stream.push(null));
    const position = this.backlog.filePos;
    const length = Math.min(size, this.stream.end + 1 - position);
    if (length <= 0) return void this.arrive(EMPTY);
    if (sent || this.reading) return;
    this.reading = true;
    toCallback(this.source.read(position, length), (error, bytes) => {
      this.reading = false;
      if (this.stream.destroyed) return;
      if (error) return this.fail(error);
      this.bytesRead += bytes?.length ?? 0;
      // A seek may have made these bytes useless.
      if (bytes && position === this.backlog.filePos) this.arrive(bytes);
      else this.read(size);
    });
  }

  stop(closeFile: boolean, callback: Done): void {
    this.onClosed = callback;
    toCallback(this.source.letGo(closeFile), (error) => {
      if (this.onClosed === callback) callback(error);
      else if (error) this.fail(error);
    });
  }

  /** The slicer is closing. */
  interrupt(reason: Error): void {
    const { stream } = this;
    this.failed = true;
    if (stream.destroyed) return;
    stream.once('error', ignore).destroy(stream.readableEnded ? undefined : reason);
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
    try {
      stream.push(chunk, stream.readableEncoding ?? undefined);
    } catch (exception) {
      // A 'data' listener threw, and Node did not get to ask for more.
      nextTick(() => stream.read(0));
      throw exception;
    }
    // Unless a 'data' listener has just moved on.
    if (backlog.atEnd && backlog === this.backlog) stream.push(null);
    return true;
  }
}
