import { weakly } from './host.js';

const MAX_SPARE = 16;

/** A member's place in a list, which the member must keep. The list holds it weakly. */
export interface Entry<T> {
  member: T | undefined;
  order: number;
}

/**
 * A list that lets its members be collected. Places are used again, since a `WeakRef` or a `Set` for
 * each member would take much of a small stream's time.
 */
export class WeakList<T extends object> {
  private entries: { deref(): Entry<T> | undefined }[] = [];
  private readonly spare: Entry<T>[] = [];
  private added = 0;
  /** The length at which the places that are empty or gone are next cleared out. */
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
    const taken = this.entries.map((each) => each.deref()).filter((entry) => entry?.member);
    return (taken as Entry<T>[]).sort((a, b) => a.order - b.order).map(({ member }) => member as T);
  }

  private grow(): Entry<T> {
    if (this.entries.length >= this.sweepAt) {
      this.entries = this.entries.filter((each) => each.deref()?.member);
      this.sweepAt = 2 * this.entries.length + MAX_SPARE;
    }
    const entry = { member: undefined, order: 0 };
    this.entries.push(weakly(entry));
    return entry;
  }
}
