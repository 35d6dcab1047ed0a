import { type Budget, Share } from '../storage/budget.js';
import { copyOf } from '../support/buffers.js';

/** A read that waits for a block. */
export interface Wait {
  readonly target: Buffer;
  readonly position: number;
  /** Gets the count of the bytes that were copied, which is 0 if the call did not bring them. */
  readonly done: (count: number) => void;
}

/** The table that a block is in. */
interface Table {
  /** Decides what becomes of a block, now that its users have changed or its call has settled. */
  review(block: Block): void;
  remove(block: Block): void;
}

/** The bytes of one call to the reader, from the moment when they are first wanted. */
export class Block {
  bytes: Buffer | undefined = undefined;
  failure: unknown = undefined;
  /** Which of the reader's calls was made for it, counted from 1. It is 0 until that call is made. */
  callNumber = 0;
  /** Whether it has left the table, which is for good. */
  dropped = false;
  readonly waits = new Set<Wait>();
  /** How many windows it is in. It counts against their budget once, however many they are. */
  claims = 0;
  private share: Share | undefined = undefined;

  /** @param guessed Whether it is fetched for a scan, which may never come to it. */
  constructor(
    private readonly table: Table,
    public start: number,
    public end: number,
    readonly guessed: boolean,
  ) {}

  get isSettled(): boolean {
    return Boolean(this.bytes || this.failure);
  }

  get length(): number {
    return this.end - this.start;
  }

  /** Copies as much of the start of `target` as it has, and returns the count. */
  copy(target: Buffer, position: number): number {
    const { bytes, start } = this;
    if (!bytes || position >= this.end) return 0;
    const until = Math.min(this.end, position + target.length);
    return bytes.copy(target, 0, position - start, until - start);
  }

  /** Takes the reader's answer. If that memory is only `lent`, a block that stays makes a copy. */
  land(answer: Buffer, lent: boolean): void {
    if (this.dropped) return;
    this.end = this.start + answer.length;
    this.bytes = answer;
    this.settle();
    if (lent && !this.dropped) this.bytes = copyOf(answer);
  }

  fail(failure: unknown): void {
    this.failure = failure;
    this.settle();
  }

  /** Ends a wait before the call has settled. */
  leave(wait: Wait): void {
    if (!this.waits.delete(wait)) return;
    wait.done(0);
    this.table.review(this);
  }

  claim(budget: Budget): void {
    this.claims++;
    this.share ??= new Share(budget, this);
    this.touch();
    this.table.review(this);
  }

  unclaim(): void {
    if (--this.claims === 0) this.share?.resizeAndTouch(0);
    this.table.review(this);
  }

  /** Notes that one of its windows is in use. Bytes that are still on their way can't be taken back. */
  touch(): void {
    if (this.claims === 0 || this.dropped) return;
    if (this.isSettled) this.share?.resizeAndTouch(this.length);
    else this.share?.reserve(this.length);
  }

  /** Lets go of the bytes, or calls them off. */
  drop(): void {
    if (this.dropped) return;
    this.dropped = true;
    this.share?.resizeAndTouch(0);
    this.table.remove(this);
    this.bytes = undefined;
  }

  private settle(): void {
    this.waits.forEach(({ target, position, done }) => void done(this.copy(target, position)));
    this.waits.clear();
    this.touch();
    this.table.review(this);
  }
}
