import { outOfRange } from './errors.js';
import { toEnd, toStart } from './range.js';
import type { Region } from './region.js';
import type { RootSlicer } from './root-slicer.js';
import { kRegion, Slicer } from './slicer.js';

type Listener = Parameters<Slicer['on']>[1];

/**
 * A view of part of a slicer, whose own positions count from 0. It holds no reference, and passes
 * `ref()`, `unref()`, `'close'` and `'error'` through.
 */
export class Slice extends Slicer {
  /** Where the view starts in its parent. */
  readonly start: number;
  /** Where the view ends in its parent: exclusive, and `Infinity` if it has no bound. */
  readonly end: number;
  /** @internal */
  readonly [kRegion]: Region;
  readonly #root: RootSlicer;

  /** @internal */
  constructor(root: RootSlicer, parent: Region, start?: number, end?: number) {
    super();
    const from = toStart({ start });
    const to = toEnd({ end }) ?? Infinity;
    if (to < from) throw outOfRange('end', `at least "start" (${from})`, end);
    this.start = Math.min(from, parent.limit);
    this.end = Math.min(to, parent.limit);
    this[kRegion] = parent.part(this.start, this.end);
    this.#root = root;
  }

  get refCount(): number {
    return this.#root.refCount;
  }

  set refCount(count: number) {
    this.#root.refCount = count;
  }

  ref(): void {
    this.#root.ref();
  }

  unref(): void {
    this.#root.unref();
  }

  slice(start?: number, end?: number): Slice {
    return new Slice(this.#root, this[kRegion], start, end);
  }

  /** @internal */
  override on(event: string | symbol, listener: Listener): this {
    return super.on(event, listener).#subscribe();
  }

  /** @internal */
  override addListener(event: string | symbol, listener: Listener): this {
    return super.addListener(event, listener).#subscribe();
  }

  /** @internal */
  override prependListener(event: string | symbol, listener: Listener): this {
    return super.prependListener(event, listener).#subscribe();
  }

  /** @internal */
  override off(event: string | symbol, listener: Listener): this {
    return super.off(event, listener).#subscribe();
  }

  /** @internal */
  override removeListener(event: string | symbol, listener: Listener): this {
    return super.removeListener(event, listener).#subscribe();
  }

  /** The slicer knows a view only while it listens, so all others can be collected. */
  #subscribe(): this {
    this.#root.relayTo(this, this.listenerCount('close') + this.listenerCount('error') > 0);
    return this;
  }
}
