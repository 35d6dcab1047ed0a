import { NativePromise } from '../support/host.js';
import { LinkedList } from '../support/linked-list.js';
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
  /** The files that wait for a slot, oldest first, and their number. */
  private readonly waiting = new LinkedList<{ member: Member<PublicFile>; admit(): void }>();
  private waitingCount = 0;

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
      this.waiting.push({ member, admit: resolve });
      this.waitingCount++;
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
      const waiter = this.waiting.shift();
      if (!waiter) break;
      this.waitingCount--;
      resident.add(waiter.member);
      waiter.admit();
    }
    while (resident.size > 0 && evicting.size < this.waitingCount) {
      const member = resident.values().next().value as Member<PublicFile>;
      resident.delete(member);
      evicting.add(member);
      member.evict();
    }
  }
}
