import { allocate, lengthOf } from '../support/buffers.js';
import { codeOf, tooBig, unsupported } from '../support/errors.js';
import { NativePromise, NodeBuffer } from '../support/host.js';
import { Budget } from './budget.js';
import { type Descriptor, refusal } from './descriptor.js';
import { fits, readJoined, type Storage, type WindowSize } from './storage.js';

/** The most that Linux moves in one call, and nearly the most that `fs` takes. More goes in steps. */
const MAX_BYTES = 2 ** 31 - 4096;
/** `fs.write` ignores a position past this one, and writes somewhere else. */
const MAX_POSITION = Number.MAX_SAFE_INTEGER;

/** Longer reads save few trips, and where fresh pages are slow they cost more than they save. */
export const FILE_WINDOW: WindowSize = {
  largest: 256 * 1024,
  budget: new Budget(16 * 1024 * 1024),
};

/** An open file as storage. */
export class File implements Storage {
  readonly limit = Infinity;
  readonly window = FILE_WINDOW;
  /** Whether `readv` gave the same bytes as `read`, once that has been tried. */
  private readvAgrees: boolean | undefined = undefined;

  constructor(private readonly descriptor: Descriptor) {}

  read(target: Buffer, position: number | null): Promise<number> {
    if (target.length > MAX_BYTES) return this.readInSteps(target, position);
    const length = Math.min(target.length, MAX_POSITION - (position ?? 0));
    return this.descriptor.read(target, Math.max(0, length), length > 0 ? position : 0);
  }

  /**
   * Trusts `readv` only after a trial. mock-fs leaves the functions of `fs` as they are and replaces
   * what lies under `read`, so there `readv` would reach whatever real file has the same number.
   */
  readv(targets: Buffer[], position: number): Promise<number> {
    const { descriptor, readvAgrees } = this;
    const usable = descriptor.hasReadv() && fits(MAX_POSITION, lengthOf(targets), position);
    if (!usable || readvAgrees === false) return readJoined(this, targets, position);
    return readvAgrees ? descriptor.readv(targets, position) : this.tryReadv(targets, position);
  }

  write(chunks: Buffer[], position: number | null): Promise<number> {
    const length = lengthOf(chunks);
    if (!fits(MAX_POSITION, length, position)) return NativePromise.reject(tooBig());
    const step = length <= MAX_BYTES ? chunks : [(chunks[0] as Buffer).subarray(0, MAX_BYTES)];
    return this.descriptor.write(step, position);
  }

  async size(): Promise<number> {
    const stats = await this.descriptor.stat();
    const error = refusal(stats, 'read');
    if (error) throw error;
    if (stats.size > 0) return stats.size;
    // Devices and generated files claim to be empty. An fd that only writes can't be asked.
    const probe = this.descriptor.read(NodeBuffer.alloc(1), 1, 0);
    const found = await probe.catch((e) => (codeOf(e) === 'EBADF' ? 0 : NativePromise.reject(e)));
    const size = found && (await this.descriptor.stat()).size;
    if (found && !size) throw unsupported('this file hides its size, so stream it', 'fstat');
    return size;
  }

  sync(): Promise<void> {
    return this.descriptor.sync();
  }

  private async tryReadv(targets: Buffer[], position: number): Promise<number> {
    const count = await readJoined(this, targets, position);
    const first = targets[0] as Buffer;
    if (count < first.length) return count;
    const again = allocate(first.length);
    const found = await this.descriptor.readv([again], position).catch(() => 0);
    this.readvAgrees = found === first.length && again.equals(first);
    return count;
  }

  /** Stops at a step that is short, as one read would, and leaves a later error to the next read. */
  private async readInSteps(target: Buffer, position: number | null): Promise<number> {
    const count = await this.read(target.subarray(0, MAX_BYTES), position);
    if (count < MAX_BYTES) return count;
    const rest = this.read(target.subarray(count), position === null ? null : position + count);
    return count + (await rest.catch(() => 0));
  }
}
