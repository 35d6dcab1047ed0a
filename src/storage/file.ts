import { lengthOf } from '../support/buffers.js';
import { codeOf, tooBig, unsupported } from '../support/errors.js';
import { type Descriptor, refusal } from './descriptor.js';
import { fits, type Storage } from './storage.js';

/** `fs` counts in 32 bits, so longer transfers go in steps. */
const MAX_BYTES = 2 ** 30;
/** Past this `fs.write` ignores the position, and writes somewhere else. */
const MAX_POSITION = Number.MAX_SAFE_INTEGER;

/** An open file as storage. */
export class File implements Storage {
  readonly limit = Infinity;

  constructor(private readonly descriptor: Descriptor) {}

  read(target: Buffer, position: number | null): Promise<number> {
    const length = Math.min(target.length, MAX_BYTES, MAX_POSITION - (position ?? 0));
    return this.descriptor.read(target, Math.max(0, length), length > 0 ? position : 0);
  }

  write(chunks: Buffer[], position: number | null): Promise<number> {
    const length = lengthOf(chunks);
    if (!fits(MAX_POSITION, length, position)) return Promise.reject(tooBig());
    const step = length <= MAX_BYTES ? chunks : [(chunks[0] as Buffer).subarray(0, MAX_BYTES)];
    return this.descriptor.write(step, position);
  }

  async size(): Promise<number> {
    const stats = await this.descriptor.stat();
    const error = refusal(stats, 'read');
    if (error) throw error;
    if (stats.size > 0) return stats.size;
    // Devices and generated files claim to be empty. An fd that only writes can't be asked.
    const probe = this.descriptor.read(Buffer.alloc(1), 1, 0);
    const found = await probe.catch((e) => (codeOf(e) === 'EBADF' ? 0 : Promise.reject(e)));
    const size = found && (await this.descriptor.stat()).size;
    if (found && !size) throw unsupported('this file hides its size, so stream it', 'fstat');
    return size;
  }

  sync(): Promise<void> {
    return this.descriptor.sync();
  }
}
