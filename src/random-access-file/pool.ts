import { toSize } from '../support/range.js';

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
  private readonly waiting = new Map<Member<File>, () => void>();

  /** @internal */
  constructor(maxSize: number) {
    this.maxSize = toSize('maxSize', maxSize);
  }

  /** The files that are open now. */
  get active(): File[] {
    return [...this.leaving, ...this.staying].map(({ file }) => file).filter(({ fd }) => fd > 0);
  }

  /**
   * Resolves when `member` has a place. A place counts from before the open to after the close.
   * @internal
   */
  enter(member: Member<File>): Promise<void> {
    return new Promise((resolve) => {
      this.waiting.set(member, resolve);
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
    for (const [member, admit] of this.waiting) {
      if (this.staying.size + this.leaving.size >= this.maxSize) break;
      this.waiting.delete(member);
      this.staying.add(member);
      admit();
    }
    for (const member of this.staying) {
      if (this.leaving.size >= this.waiting.size) break;
      this.staying.delete(member);
      this.leaving.add(member);
      member.evict();
    }
  }
}
