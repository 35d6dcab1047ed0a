import { type Pass, readInto, type Storage, type WindowSize } from './storage.js';

/** A base and a limit over another storage. */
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

  /** A section of a section lies over the whole, so it costs no more than one. */
  section(start: number, end: number): Section {
    return new Section(this.whole, this.base + start, this.base + end);
  }

  pass(base: number): Pass | undefined {
    return this.whole.pass?.(this.base + base);
  }

  read(target: Buffer, position: number | null): Promise<number> {
    const room = Math.max(0, this.limit - (position ?? 0));
    const fitting = target.length > room ? target.subarray(0, room) : target;
    return this.whole.read(fitting, this.base + (position ?? 0));
  }

  readv(targets: Buffer[], position: number): Promise<number> {
    return readInto(this.whole, targets, this.base + position);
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
