/** A value's place in a list. */
export class Link<T> {
  previous: Link<T> = this;
  next: Link<T> = this;

  constructor(readonly value: T) {}

  /** Takes the value out of its list. Later calls do nothing. */
  remove(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
  }
}

/**
 * A doubly linked list, for values that come and go with every chunk. A long-lived `Set` would keep
 * reallocating its table in V8's old generation, which on Node 24 doubles the number of full
 * garbage collections during a long stream.
 */
export class LinkedList<T> {
  /** The list is circular, and this link stands between the last value and the first. */
  private readonly sentinel = new Link<T | undefined>(undefined);

  get first(): T | undefined {
    return this.sentinel.next.value;
  }

  push(value: T): Link<unknown> {
    const link = new Link<T | undefined>(value);
    link.previous = this.sentinel.previous;
    link.next = this.sentinel;
    link.previous.next = link.next.previous = link;
    return link;
  }

  shift(): T | undefined {
    const link = this.sentinel.next;
    link.remove();
    return link.value;
  }
}
