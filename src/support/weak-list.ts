import { weakly } from './host.js';

/** A member's place in a list. To clear `member` takes it out. */
export interface Entry<T> {
  member: { deref(): T | undefined } | undefined;
}

/** A list that lets its members be collected. A `Set` would take much of a small stream's time. */
export class WeakList<T extends object> {
  private entries: Entry<T>[] = [];
  /** The length at which the empty places are next cleared out. */
  private sweepAt = 16;

  add(member: T): Entry<T> {
    if (this.entries.length >= this.sweepAt) {
      this.entries = this.entries.filter((entry) => entry.member?.deref());
      this.sweepAt = 2 * this.entries.length + 16;
    }
    const entry = { member: weakly(member) };
    this.entries.push(entry);
    return entry;
  }

  members(): T[] {
    const all = this.entries.map((entry) => entry.member?.deref());
    return all.filter((member): member is T => member !== undefined);
  }
}
