import { NativePromise } from '../support/host.js';
import { toLenientSize } from '../support/range.js';

/** @internal */
export interface Member<PublicFile> {
  readonly file: PublicFile;
  /** Closes the file after its queued calls, and then calls the pool's `leave()`. */
  evict(): void;
}

/** Limits how many files are open at once. The least recently used file is suspended to make room. */
export class Pool<PublicFile extends { fd: number } = { fd: number }> {
  /** The most files that are ever open. */
  readonly maxSize: number;
  /** The files that hold a slot, least recently used first. */
  private readonly resident = new Set<Member<PublicFile>>();
  /** The files that are being evicted, and hold their slots until they have closed. */
  private readonly evicting = new Set<Member<PublicFile>>();
  /**
   * The files that wait for a slot, from the index `firstWaiting` on. A Map would get slower as entries
   * are deleted from its front.
   */
  private waiting: [member: Member<PublicFile>, admit: () => void][] = [];
  private firstWaiting = 0;

  /** @internal */
  constructor(maxSize: number) {
    // As in random-access-file, a size that is not a number means no limit.
    this.maxSize = Number.isNaN(Number(maxSize)) ? Infinity : toLenientSize('maxSize', maxSize);
  }

  /** The files that are open now. */
  get active(): PublicFile[] {
    const members = Array.from(this.evicting).concat(Array.from(this.resident));
    return members.map(({ file }) => file).filter(({ fd }) => fd > 0);
  }

  /**
   * Resolves when `member` has a slot. A file holds its slot from before it opens until it has closed.
   * @internal
   */
  enter(member: Member<PublicFile>): Promise<void> {
    return new NativePromise((resolve) => {
      this.waiting.push([member, resolve]);
      this.admitAndEvict();
    });
  }

  /** @internal */
  touch(member: Member<PublicFile>): void {
    if (this.resident.delete(member)) this.resident.add(member);
  }

  /** @internal */
  leave(member: Member<PublicFile>): void {
    this.resident.delete(member);
    this.evicting.delete(member);
    this.admitAndEvict();
  }

  private admitAndEvict(): void {
    const { resident, evicting } = this;
    while (resident.size + evicting.size < this.maxSize) {
      const [member, admit] = this.waiting[this.firstWaiting] ?? [];
      if (!member) break;
      this.firstWaiting++;
      resident.add(member);
      admit?.();
    }
    if (2 * this.firstWaiting > this.waiting.length) {
      this.waiting = this.waiting.slice(this.firstWaiting);
      this.firstWaiting = 0;
    }
    while (resident.size > 0 && evicting.size < this.waiting.length - this.firstWaiting) {
      const member = resident.values().next().value as Member<PublicFile>;
      resident.delete(member);
      evicting.add(member);
      member.evict();
    }
  }
}
