/** A value's place in a list. */
export class Link<T> {
  previous: Link<T> = this;
  next: Link<T> = this;

  constructor(readonly value: T) {}

  get isInList(): boolean {
    return this.next !== this;
  }

  /** Takes the value out of its list. Later calls do nothing. */
  remove(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
  }
}

/**
 * A doubly linked list, for values that come and go with every chunk. A long-lived `Set` or `Map`
 * would keep reallocating its table in V8's old generation. On Node 24 that reallocation doubles
 * the number of full garbage collections during a long stream.
 */
export class LinkedList<T> {
  /** The list is circular. This link, which has no value, lies between the last and the first. */
  private readonly sentinel = new Link(undefined as T);

  get first(): T | undefined {
    return this.sentinel.next.value;
  }

  push(value: T): Link<T> {
    const link = new Link(value);
    link.previous = this.sentinel.previous;
    link.next = this.sentinel;
    link.previous.next = link.next.previous = link;
    return link;
  }

  /** Removes the first value, and returns it. */
  shift(): T | undefined {
    const link = this.sentinel.next;
    link.remove();
    return link.value;
  }

  /** Visits a snapshot of the list, and skips the values that are removed in the meantime. */
  forEach(visit: (value: T) => void): void {
    const links: Link<T>[] = [];
    for (let link = this.sentinel.next; link !== this.sentinel; link = link.next) links.push(link);
    for (const link of links) if (link.isInList) visit(link.value);
  }
}
