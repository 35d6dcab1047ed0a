import type { Answer } from './async.js';
import { usedAfterClose } from './errors.js';
import { type Holder, Holders } from './holders.js';

export interface Holdable {
  /** Returns the error to fail with if it is too late. */
  hold(holder: Holder): Error | undefined;
  /** Does nothing the second time. `failure` is an error for `close()` to reject with. */
  release(holder: Holder, failure?: Error | null): void;
}

/** One chunk for a read stream. */
export interface Piece {
  bytes: Buffer;
  /** Whether the range or the data ends here. */
  last: boolean;
}

export interface WriteJob {
  chunks: Buffer[];
  /** The bytes in all the chunks. */
  length: number;
  position: number | null;
  /** Bytes stored so far. It stays true when the job fails. */
  written: number;
}

/** All that a read stream knows of its data. */
export interface Source extends Holdable {
  /** The length that the data can never pass. */
  readonly limit: number;
  /** What sort of chunks `take` gives: views of at most this size, or else copies. */
  readonly viewSize: number | undefined;
  /** The next chunk of the range that stops at `end`. A copy has at most `size` bytes. */
  take(position: number, size: number, end: number, holder: Holder): Answer<Piece>;
}

/** All that a write stream knows of its data. */
export interface Sink extends Holdable {
  readonly limit: number;
  /** Stores every byte of the job, or fails. */
  write(job: WriteJob, holder?: Holder): Answer<void>;
  sync(holder: Holder): Answer<void>;
}

/** The storage primitives behind a slicer, and the order in which any storage closes. */
export abstract class Store implements Source, Sink {
  readonly #holders = new Holders();
  #onVacant: (() => void) | undefined;
  #closing: Promise<void> | undefined;
  #failure: unknown;

  abstract readonly limit: number;
  abstract readonly viewSize: number | undefined;
  abstract take(position: number, size: number, end: number, holder: Holder): Answer<Piece>;
  abstract write(job: WriteJob, holder?: Holder): Answer<void>;
  abstract sync(holder: Holder): Answer<void>;
  /** One read, which may be short. */
  abstract read(target: Buffer, position: number | null): Answer<number>;
  /** Fills `target` as far as the data goes. `last` says that the range ends with it. */
  abstract fill(target: Buffer, position: number, last: boolean, holder: Holder): Answer<number>;
  /** A copy of the range, cut at the end of the data. */
  abstract bytes(start: number, end: number): Answer<Buffer>;
  /** The present length. With `unchanged`, a change that `detectChanges` sees is an error. */
  abstract size(unchanged: boolean): Answer<number>;
  /** Frees the storage, after all that is queued. */
  protected abstract dispose(): Promise<void>;

  /** Whether `close()` was called. */
  get closed(): boolean {
    return this.#closing !== undefined;
  }

  hold(holder: Holder): Error | undefined {
    if (this.closed) return this.closedError();
    this.#holders.add(holder);
    this.onHold();
    return undefined;
  }

  release(holder: Holder, failure?: Error | null): void {
    if (!this.#holders.delete(holder)) return;
    if (failure) this.noteFailure(failure);
    if (this.#holders.size === 0) this.#onVacant?.();
    this.onRelease();
  }

  /** Makes `close()` reject. */
  noteFailure(error: unknown): void {
    this.#failure ??= error;
  }

  /**
   * Refuses new work, lets the holders finish or fail, and only then frees the storage. That order
   * puts a stream's 'error' before the slicer's 'close', and leaves nobody to use a freed fd.
   */
  close(reason: () => Error): Promise<void> {
    if (this.#closing) return this.#closing;
    const vacant = new Promise<void>((resolve) => {
      if (this.#holders.size === 0) resolve();
      else this.#onVacant = resolve;
    });
    this.#closing = vacant
      .then(() => this.dispose())
      .catch((error) => this.noteFailure(error))
      .then(() => (this.#failure ? Promise.reject(this.#failure) : undefined));
    for (const holder of this.#holders.toArray()) holder.interrupt(reason());
    return this.#closing;
  }

  /** While the store is closing, only its remaining holders may go on. */
  refusal(holder?: Holder): Error | undefined {
    return this.closed && !(holder && this.#holders.has(holder)) ? this.closedError() : undefined;
  }

  protected closedError(): Error {
    return usedAfterClose();
  }

  protected onHold(): void {}

  protected onRelease(): void {}
}
