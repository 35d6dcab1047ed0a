import type { Answer } from './async.js';
import { tooBig } from './errors.js';
import type { Holder } from './holders.js';
import type { Piece, Sink, Source, Store, WriteJob } from './store.js';

/** The part of a store that a slicer or a view can reach, with positions that count from 0. */
export class Region implements Source, Sink {
  readonly store: Store;
  /** `undefined` for a whole store, where `null` can stand for the fd's own position. */
  readonly #bounds: { start: number; length: number } | undefined;

  constructor(store: Store, bounds?: { start: number; length: number }) {
    this.store = store;
    this.#bounds = bounds;
  }

  get limit(): number {
    return Math.max(0, Math.min(this.#bounds?.length ?? Infinity, this.store.limit - this.#base));
  }

  get viewSize(): number | undefined {
    return this.store.viewSize;
  }

  get #base(): number {
    return this.#bounds?.start ?? 0;
  }

  /** Always over the store itself, so views of views cost no more than one. */
  part(start: number, end: number): Region {
    return new Region(this.store, { start: this.#absolute(start), length: end - start });
  }

  /** How many bytes lie between `position` and the nearer of `end` and the limit. */
  room(position: number, end = Infinity): number {
    // Past the safe integers `fs.write` ignores the position, and writes somewhere else.
    return Math.max(0, Math.min(end, this.limit, Number.MAX_SAFE_INTEGER - this.#base) - position);
  }

  hold(holder: Holder): Error | undefined {
    return this.store.hold(holder);
  }

  release(holder: Holder, failure?: Error | null): void {
    this.store.release(holder, failure);
  }

  read(target: Buffer, position: number | null): Answer<number> {
    const room = this.room(position ?? 0);
    const fitting = target.length > room ? target.subarray(0, room) : target;
    return this.store.read(fitting, this.#place(position));
  }

  take(position: number, size: number, end: number, holder: Holder): Answer<Piece> {
    const from = this.#absolute(position);
    return this.store.take(from, size, from + this.room(position, end), holder);
  }

  /** `target` must fit in the room at `position`. */
  fill(target: Buffer, position: number, last: boolean, holder: Holder): Answer<number> {
    return this.store.fill(target, this.#absolute(position), last, holder);
  }

  bytes(start: number, end: number): Answer<Buffer> {
    const from = this.#absolute(start);
    return this.store.bytes(from, from + this.room(start, end));
  }

  async size(unchanged: boolean): Promise<number> {
    return this.room(0, (await this.store.size(unchanged)) - this.#base);
  }

  write(job: WriteJob, holder?: Holder): Answer<void> {
    if (job.length > this.room(job.position ?? 0)) throw this.store.refusal(holder) ?? tooBig();
    job.position = this.#place(job.position);
    return this.store.write(job, holder);
  }

  sync(holder: Holder): Answer<void> {
    return this.store.sync(holder);
  }

  #absolute(position: number): number {
    return Math.min(this.#base + position, Number.MAX_SAFE_INTEGER);
  }

  #place(position: number | null): number | null {
    return position === null && !this.#bounds ? null : this.#absolute(position ?? 0);
  }
}
