// The one file that touches Node's stream internals.
//
// A Readable ends once, and its public API has no way back, but a seek after the last read must
// make it readable again. `_undestroy()` does that: `net.Socket` uses it to reconnect. All else here
// works through `read`, `emit` and `destroy`, and the seek tests run on every supported runtime.
import { Readable } from 'node:stream';
import { soon } from '../support/async.js';

/** A Readable that can drop what it has buffered and start over, even after 'end' and 'close'. */
export abstract class Rewindable extends Readable {
  /** @internal */
  protected _emittingEnd = false;
  /** @internal */
  private _discarding = false;
  /** @internal */
  private _pushedEnd = false;
  /** @internal */
  private _nodeWillDestroy = false;
  /** @internal */
  private readonly _autoDestroy: boolean;

  /** @internal */
  constructor(highWaterMark: number, autoDestroy: boolean) {
    super({ highWaterMark, autoDestroy });
    this._autoDestroy = autoDestroy;
  }

  /** @internal */
  override emit(event: string | symbol, ...args: unknown[]): boolean {
    if (event === 'data' && this._discarding) return false;
    // Node announces these a tick ahead, and a rewind in between makes them untrue.
    const stale = event === 'end' ? !this._pushedEnd : event === 'close' && !this.destroyed;
    if (stale && !this.destroyed) this._revive();
    if (event !== 'end') return !stale && super.emit(event, ...args);
    this._emittingEnd = true;
    try {
      return !stale && super.emit(event, ...args);
    } finally {
      this._emittingEnd = false;
      this._nodeWillDestroy = this._autoDestroy;
    }
  }

  /**
   * A real destroy can't be called off, so the one that follows 'end' becomes `onEnded()`.
   * @internal
   */
  override destroy(error?: Error): this {
    if (!this._nodeWillDestroy) return super.destroy(error);
    this._nodeWillDestroy = false;
    if (this._pushedEnd && !this.destroyed) this.onEnded();
    return this;
  }

  /**
   * Some versions of Node answer a `read(n)` that spans two strings with too much, and then
   * miscount their buffer. Setting the encoding again joins the strings.
   * @internal
   */
  override read(size?: number): unknown {
    // As in the core's ReadStream: nothing may flow into a cancelled `toWeb` stream.
    if (this.destroyed && this.readableFlowing && !this._discarding) return null;
    if (size && this.readableEncoding) super.setEncoding(this.readableEncoding);
    return super.read(size);
  }

  /** @internal */
  override _read(size: number): void {
    if (!this._discarding) this.readMore(size);
  }

  /** @internal */
  protected abstract readMore(size: number): void;

  /** @internal */
  protected abstract onEnded(): void;

  /** @internal */
  protected pushEnd(): void {
    this._pushedEnd = true;
    this.push(null);
  }

  /** @internal */
  protected rewind(): void {
    this._revive();
    this._discarding = true;
    // At least once, since a read also re-arms the 'readable' event.
    do this.read();
    while (this.readableLength > 0);
    this._discarding = false;
    this._pushedEnd = false;
    this._revive();
    // A consumer that is waiting will not ask again.
    if (this.readableFlowing || this.listenerCount('readable') > 0) soon(() => this.read(0));
  }

  /** @internal */
  private _revive(): void {
    (this as unknown as { _undestroy(): void })._undestroy();
  }
}
