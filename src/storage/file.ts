import { type Done, toPromise } from '../support/async.js';
import { lengthOf } from '../support/buffers.js';
import { codeOf, noProgress, unsupported } from '../support/errors.js';
import { type Descriptor, refusal } from './descriptor.js';
import { refuses, type Storage } from './storage.js';

/** `fs` counts in 32 bits, so longer transfers go in steps. */
const MAX_BYTES = 2 ** 30;
/** The usual IOV_MAX. It also bounds the work that a short write makes us repeat. */
const MAX_CHUNKS = 1024;
/** Past this `fs.write` ignores the position, and writes somewhere else. */
const MAX_POSITION = Number.MAX_SAFE_INTEGER;

/** An open file as storage. A `null` position is the fd's own. */
export class File implements Storage {
  readonly limit = Infinity;

  constructor(private readonly descriptor: Descriptor) {}

  read(target: Buffer, position: number | null, done: Done<number>): void {
    const length = Math.min(target.length, MAX_BYTES, MAX_POSITION - (position ?? 0));
    this.descriptor.read(target, Math.max(0, length), length > 0 ? position : 0, done);
  }

  write(chunks: Buffer[], position: number | null, done: Done<number>): void {
    const length = lengthOf(chunks);
    if (refuses(MAX_POSITION, length, position, done)) return;
    let written = 0;
    let index = 0;
    let offset = 0;
    const send = (step: Buffer[]): void => {
      try {
        this.descriptor.write(step, position === null ? null : position + written, onWritten);
      } catch (error) {
        done(error as Error, written);
      }
    };
    const onWritten: Done<number> = (error, count = 0) => {
      if (error) return done(error, written);
      written += count;
      if (written >= length) return done(null, written);
      const before = index;
      offset += count;
      for (let chunk = chunks[index]; chunk && offset >= chunk.length; chunk = chunks[++index]) {
        offset -= chunk.length;
      }
      if (count > 0 || index > before) send(nextStep(chunks, index, offset));
      else done(noProgress(), written);
    };
    // Even no bytes go to `fs`, so that they are answered when and as fd-slicer answers them.
    send(length <= MAX_BYTES && chunks.length <= MAX_CHUNKS ? chunks : nextStep(chunks, 0, 0));
  }

  async size(): Promise<number> {
    const stats = await this.descriptor.stat();
    const error = refusal(stats, 'read');
    if (error) throw error;
    if (stats.size > 0) return stats.size;
    // Devices and generated files claim to be empty. An fd that only writes can't be asked.
    const probe = toPromise<number>((done) => this.descriptor.read(Buffer.alloc(1), 1, 0, done));
    const found = await probe.catch((e) => (codeOf(e) === 'EBADF' ? 0 : Promise.reject(e)));
    const size = found && (await this.descriptor.stat()).size;
    if (found && !size) throw unsupported('this file hides its size, so stream it', 'fstat');
    return size;
  }

  sync(): Promise<void> {
    return this.descriptor.sync();
  }
}

/** As much as one call can take, from `offset` in the chunk at `index`. */
function nextStep(chunks: Buffer[], index: number, offset: number): Buffer[] {
  const step: Buffer[] = [];
  for (let room = MAX_BYTES; room > 0 && step.length < MAX_CHUNKS; offset = 0) {
    const chunk = chunks[index++];
    if (!chunk) break;
    const part = offset > 0 || chunk.length > room ? chunk.subarray(offset, offset + room) : chunk;
    step.push(part);
    room -= part.length;
  }
  return step;
}
