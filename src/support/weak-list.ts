import { weakly } from './host.js';

interface Entry<T> {
  deref(): T | undefined;
}

/**
 * A list that lets its members be collected. The newest few are held strongly,
 * since most members leave soon, and a `WeakRef` or a `Set` would take much of a small stream's time.
 */
export class WeakList<T extends object> {
  private newest: T[] = [];
  private older: Entry<T>[] = [];

  /** @param belongs A member leaves when this turns false. */
  constructor(private readonly belongs: (member: T) => boolean) {}

  add(member: T): void {
    const { newest } = this;
    // One member after another is the usual case.
    if (newest.length > 0 && !this.belongs(newest[newest.length - 1] as T)) newest.pop();
    if (newest.length >= this.older.length + 16) {
      this.older = this.members().map(weakly);
      this.newest = [];
    }
    this.newest.push(member);
  }

  members(): T[] {
    if (this.older.length === 0) return this.newest.filter(this.belongs);
    const all = [...this.older.map((entry) => entry.deref()), ...this.newest];
    return all.filter((member): member is T => member !== undefined && this.belongs(member));
  }
}
