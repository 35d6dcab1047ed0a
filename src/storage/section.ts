import type { ReadSession } from './session.js';
import { readVectored, type Storage, type WindowSize } from './storage.js';

/** A range of another storage, whose own positions count from 0. */
export class Section implements Storage {
  readonly limit: number;
  readonly window: WindowSize | undefined;

  constructor(
    private readonly whole: Storage,
    private readonly base: number,
    end: number,
  ) {
    this.limit = end - base;
    this.window = whole.window;
  }

  /** A section of a section lies directly over the whole, so nested views cost no more than one. */
  static of(storage: Storage, start: number, end: number): Section {
    if (!(storage instanceof Section)) return new Section(storage, start, end);
    return new Section(storage.whole, storage.base + start, storage.base + end);
  }

  read(target: Buffer, position: number | null, session?: ReadSession): Promise<number> {
    const room = Math.max(0, this.limit - (position ?? 0));
    const fitting = target.length > room ? target.subarray(0, room) : target;
    return this.whole.read(fitting, this.base + (position ?? 0), session);
  }

  readv(targets: Buffer[], position: number, session?: ReadSession): Promise<number> {
    return readVectored(this.whole, targets, this.base + position, session);
  }

  write(chunks: Buffer[], position: number | null): Promise<number> {
    return this.whole.write(chunks, this.base + (position ?? 0));
  }

  async size(): Promise<number> {
    return Math.max(0, Math.min(this.limit, (await this.whole.size()) - this.base));
  }

  sync(): Promise<void> {
    return this.whole.sync();
  }
}
