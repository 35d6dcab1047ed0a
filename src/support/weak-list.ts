import { weakRef } from './host.js';

const MAX_SPARE = 16;

/**
 * A member's entry in a list. The list holds the entry weakly, so the member must keep a reference
 * to it.
 */
export interface Entry<T> {
  member: T | undefined;
  order: number;
}

/**
 * A list that lets its members be garbage-collected. Entries are reused, because a new `WeakRef`
 * for each member would take much of a small stream's time.
 */
export class WeakList<T extends object> {
  private entries: { deref(): Entry<T> | undefined }[] = [];
  private readonly spare: Entry<T>[] = [];
  private added = 0;
  /** The length at which empty and collected entries are next removed. */
  private sweepAt = MAX_SPARE;

  add(member: T): Entry<T> {
    const entry = this.spare.pop() ?? this.grow();
    entry.member = member;
    entry.order = this.added++;
    return entry;
  }

  remove(entry: Entry<T>): void {
    entry.member = undefined;
    if (this.spare.length < MAX_SPARE) this.spare.push(entry);
  }

  /** The members, oldest first. */
  members(): T[] {
    const occupied = this.entries.map((each) => each.deref()).filter((entry) => entry?.member);
    return (occupied as Entry<T>[])
      .sort((a, b) => a.order - b.order)
      .map(({ member }) => member as T);
  }

  private grow(): Entry<T> {
    if (this.entries.length >= this.sweepAt) {
      this.entries = this.entries.filter((each) => each.deref()?.member);
      this.sweepAt = 2 * this.entries.length + MAX_SPARE;
    }
    const entry = { member: undefined, order: 0 };
    this.entries.push(weakRef(entry));
    return entry;
  }
}
