import { ignore } from '../support/async.js';
import { allocate, lengthOf } from '../support/buffers.js';
import { codeOf, tooBig, unsupported } from '../support/errors.js';
import { NativePromise, NodeBuffer } from '../support/host.js';
import { Budget } from './budget.js';
import { type Descriptor, unseekableError } from './descriptor.js';
import type { Pacer } from './pacer.js';
import { fits, readJoined, type Storage, type WindowSize } from './storage.js';

/**
 * The most bytes that Linux transfers in one call, and nearly the most that `fs` accepts. A longer
 * transfer takes several calls.
 */
const MAX_BYTES = 2 ** 31 - 4096;
/** `fs.write` ignores a position past this one, and writes somewhere else. */
const MAX_POSITION = Number.MAX_SAFE_INTEGER;

/**
 * A file is prefetched in reads of at most 256 KiB. Longer reads would save few thread-pool round
 * trips. On machines where touching a fresh page of memory is slow, they would cost more than they
 * save.
 */
export const FILE_WINDOW: WindowSize = {
  largest: 256 * 1024,
  budget: new Budget(16 * 1024 * 1024),
};

/** An open file as storage. */
export class File implements Storage {
  readonly limit = Infinity;
  readonly window = FILE_WINDOW;
  /** Whether `readv` gave the same bytes as `read`, once that has been tried. */
  private readvMatchesRead: boolean | undefined = undefined;

  constructor(
    private readonly descriptor: Descriptor,
    private readonly pacer: Pacer,
  ) {}

  read(target: Buffer, position: number | null): Promise<number> {
    if (target.length > MAX_BYTES) return this.readInSteps(target, position);
    const length = Math.min(target.length, MAX_POSITION - (position ?? 0));
    return this.noteIo(
      this.descriptor.read(target, Math.max(0, length), length > 0 ? position : 0),
    );
  }

  /**
   * Uses `fs.readv` only after one trial has shown that it gives the same bytes as `fs.read`.
   * mock-fs leaves the functions of `fs` in place and replaces the binding under `read` alone, so
   * `readv` would reach whichever real file has the mock's fd number.
   */
  readv(targets: Buffer[], position: number): Promise<number> {
    const { descriptor, readvMatchesRead } = this;
    const usable = descriptor.hasReadv() && fits(MAX_POSITION, lengthOf(targets), position);
    if (!usable || readvMatchesRead === false) return readJoined(this, targets, position);
    if (!readvMatchesRead) return this.tryReadv(targets, position);
    return this.noteIo(descriptor.readv(targets, position));
  }

  write(chunks: Buffer[], position: number | null): Promise<number> {
    const length = lengthOf(chunks);
    if (!fits(MAX_POSITION, length, position)) return NativePromise.reject(tooBig());
    const step = length <= MAX_BYTES ? chunks : [(chunks[0] as Buffer).subarray(0, MAX_BYTES)];
    return this.noteIo(this.descriptor.write(step, position));
  }

  async size(): Promise<number> {
    const stats = await this.noteIo(this.descriptor.stat());
    const error = unseekableError(stats, 'read');
    if (error) throw error;
    if (stats.size > 0) return stats.size;
    // Devices and generated files report a size of 0, so one byte is read to tell them from an
    // empty file. A write-only fd refuses that read, and is taken to be empty.
    const probe = this.descriptor.read(NodeBuffer.alloc(1), 1, 0);
    const found = await probe.catch((e) => (codeOf(e) === 'EBADF' ? 0 : NativePromise.reject(e)));
    const size = found && (await this.descriptor.stat()).size;
    if (found && !size) throw unsupported('this file hides its size, so stream it', 'fstat');
    return size;
  }

  sync(): Promise<void> {
    return this.noteIo(this.descriptor.sync());
  }

  /**
   * Resets the pacer once `call` has succeeded, because the event loop runs during a system call. A
   * failure doesn't count, since it may have come without any I/O.
   */
  private noteIo<T>(call: Promise<T>): Promise<T> {
    call.then(this.pacer.reset, ignore);
    return call;
  }

  private async tryReadv(targets: Buffer[], position: number): Promise<number> {
    const count = await readJoined(this, targets, position);
    const first = targets[0] as Buffer;
    if (count < first.length) return count;
    const again = allocate(first.length);
    const found = await this.descriptor.readv([again], position).catch(() => 0);
    this.readvMatchesRead = found === first.length && again.equals(first);
    return count;
  }

  /**
   * Reads more than `MAX_BYTES`. Like a single read, it returns a short count if a later step is
   * short or fails.
   */
  private async readInSteps(target: Buffer, position: number | null): Promise<number> {
    const count = await this.read(target.subarray(0, MAX_BYTES), position);
    if (count < MAX_BYTES) return count;
    const rest = this.read(target.subarray(count), position === null ? null : position + count);
    return count + (await rest.catch(() => 0));
  }
}
