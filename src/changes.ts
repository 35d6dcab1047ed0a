import fs from 'node:fs';
import { fileChanged } from './errors.js';
import { call } from './io.js';

/** A file's size and modification time at the start, for the option `detectChanges`. */
export class Baseline {
  readonly size: number;
  readonly #modified: bigint;

  /** Synchronous, or an edit made just after the slicer would pass for the starting state. */
  constructor(fd: number) {
    const stats = fs.fstatSync(fd, { bigint: true });
    this.size = Number(stats.size);
    this.#modified = stats.mtimeNs;
  }

  async verify(fd: number): Promise<void> {
    const now = await call<fs.BigIntStats>((done) => fs.fstat(fd, { bigint: true }, done));
    if (Number(now.size) !== this.size || now.mtimeNs !== this.#modified) throw fileChanged();
  }
}
