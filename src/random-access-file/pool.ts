import { NativePromise } from '../support/host.js';
import { toLenientSize } from '../support/range.js';

/** @internal */
export interface Member<File> {
  readonly file: File;
  /** Closes the file after the work that it has queued, and then calls `leave`. */
  evict(): void;
}

/** A bound on how many files are open at once. The least recently used one is suspended for the next. */
export class Pool<File extends { fd: number } = { fd: number }> {
  /** The most files that are ever open. */
  readonly maxSize: number;
  /** Those that hold a place, the least recently used first. */
  private readonly staying = new Set<Member<File>>();
  /** Those that hold a place and have been told to give it up. */
  private readonly leaving = new Set<Member<File>>();
  /** Those that want a place, from `first` on. A Map would slow down as its front is taken off. */
  private waiting: [member: Member<File>, admit: () => void][] = [];
  private first = 0;

  /** @internal */
  constructor(maxSize: number) {
    // To the original, what is no number is no bound.
    this.maxSize = Number.isNaN(Number(maxSize)) ? Infinity : toLenientSize('maxSize', maxSize);
  }

  /** The files that are open now. */
  get active(): File[] {
    const members = Array.from(this.leaving).concat(Array.from(this.staying));
    return members.map(({ file }) => file).filter(({ fd }) => fd > 0);
  }

  /**
   * Resolves when `member` has a place. A place counts from before the open to after the close.
   * @internal
   */
  enter(member: Member<File>): Promise<void> {
    return new NativePromise((resolve) => {
      this.waiting.push([member, resolve]);
      this.balance();
    });
  }

  /** @internal */
  touch(member: Member<File>): void {
    if (this.staying.delete(member)) this.staying.add(member);
  }

  /** @internal */
  leave(member: Member<File>): void {
    this.staying.delete(member);
    this.leaving.delete(member);
    this.balance();
  }

  private balance(): void {
    const { staying, leaving } = this;
    while (staying.size + leaving.size < this.maxSize) {
      const [member, admit] = this.waiting[this.first] ?? [];
      if (!member) break;
      this.first++;
      staying.add(member);
      admit?.();
    }
    if (2 * this.first > this.waiting.length) {
      this.waiting = this.waiting.slice(this.first);
      this.first = 0;
    }
    while (staying.size > 0 && leaving.size < this.waiting.length - this.first) {
      const member = staying.values().next().value as Member<File>;
      staying.delete(member);
      leaving.add(member);
      member.evict();
    }
  }
}
