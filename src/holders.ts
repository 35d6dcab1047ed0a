/** A stream or iterator that is using a store. */
export interface Holder {
  /** Once this is set, operations of the holder's that have not started are dropped. */
  readonly destroyed: boolean;
  /** Its place in the `Holders` that it is in, which alone may change it. */
  slot: number;
  /** The store is closing. The holder must release it soon, without waiting for a consumer. */
  interrupt(reason: Error): void;
}

/** A set of holders. `Set` rebuilds its table so often that it took a sixth of a small stream's time. */
export class Holders {
  readonly #list: Holder[] = [];

  get size(): number {
    return this.#list.length;
  }

  has(holder: Holder): boolean {
    return this.#list[holder.slot] === holder;
  }

  add(holder: Holder): void {
    holder.slot = this.#list.push(holder) - 1;
  }

  delete(holder: Holder): boolean {
    if (!this.has(holder)) return false;
    const last = this.#list.pop();
    if (last && last !== holder) {
      last.slot = holder.slot;
      this.#list[last.slot] = last;
    }
    return true;
  }

  toArray(): Holder[] {
    return [...this.#list];
  }
}
