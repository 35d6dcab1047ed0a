import fs from 'node:fs';
import { type Answer, andThen } from './async.js';
import { allocate, copyOf } from './buffers.js';
import type { Baseline } from './changes.js';
import { hasCode, partialRead, streamDestroyed, unsupported } from './errors.js';
import type { Holder } from './holders.js';
import { assertSliceable, call, readFully, readOnce, statFd, writeFully } from './io.js';
import { Queue } from './queue.js';
import type { ReadAhead } from './read-ahead.js';
import { type Piece, Store, type WriteJob } from './store.js';

export type Task<T> = (fd: number) => Answer<T>;

/**
 * The primitives over a file. Each takes one turn in the queue however many `fs` calls it makes,
 * so a close can never come in the middle of one.
 */
export abstract class FileStore extends Store {
  readonly limit = Infinity;
  readonly viewSize = undefined;
  protected readonly queue = new Queue();
  protected cache: ReadAhead | undefined;
  protected baseline: Baseline | undefined;

  /** Queues `task`, and gives it the fd when its turn comes. */
  protected abstract enqueue<T>(task: Task<T>, writes: boolean): Promise<T>;

  run<T>(task: Task<T>, writes = false, holder?: Holder): Promise<T> {
    const refusal = this.refusal(holder);
    if (refusal) throw refusal;
    if (!holder) return this.enqueue(task, writes);
    return this.enqueue(
      (fd) => (holder.destroyed ? Promise.reject(streamDestroyed()) : task(fd)),
      writes,
    );
  }

  read(target: Buffer, position: number | null): Promise<number> {
    return this.run((fd) =>
      this.cache && position !== null && target.length > 0
        ? this.cache.read(fd, target, position)
        : readOnce(fd, target, position),
    );
  }

  fill(target: Buffer, position: number, last: boolean, holder: Holder): Promise<number> {
    return this.run((fd) => this.#fill(fd, target, position, last), false, holder);
  }

  take(position: number, size: number, end: number, holder: Holder): Promise<Piece> {
    const length = Math.min(size, end - position);
    const last = position + length === end;
    const task = (fd: number): Answer<Piece> => {
      // Allocated in its turn, so a long queue of streams holds no memory.
      const target = allocate(length);
      return andThen(this.#fill(fd, target, position, last), (count) => ({
        bytes: trim(target, count),
        last: last || count < length,
      }));
    };
    return this.run(task, false, holder);
  }

  bytes(start: number, end: number): Promise<Buffer> {
    return this.run(async (fd) => {
      const length = Math.max(0, Math.min(end, await measure(fd)) - start);
      const target = allocate(length);
      const count = await this.#fill(fd, target, start, true);
      // Short is right only if the file has shrunk since it was measured.
      if (count < length && (await measure(fd)) > start + count) {
        throw partialRead(start + count, start + length);
      }
      return trim(target, count);
    });
  }

  size(unchanged: boolean): Promise<number> {
    return this.run(async (fd) => {
      const size = await measure(fd);
      if (unchanged) await this.baseline?.verify(fd);
      return size;
    });
  }

  write(job: WriteJob, holder?: Holder): Promise<void> {
    const task = (fd: number): Promise<void> => {
      // All of it: on an fd opened for appending, the bytes may not land where they are sent.
      this.cache?.clear();
      return writeFully(fd, job);
    };
    return this.run(task, true, holder);
  }

  sync(holder: Holder): Promise<void> {
    return this.run((fd) => call((done) => fs.fsync(fd, done)), true, holder);
  }

  #fill(fd: number, target: Buffer, position: number, last: boolean): Answer<number> {
    const { baseline } = this;
    const filling = readFully(fd, target, position, this.cache?.read);
    if (!baseline) return filling;
    return andThen(filling, async (count) => {
      // After the read, so that the check covers these bytes too.
      if (last || count < target.length || position + count >= baseline.size) {
        await baseline.verify(fd);
      }
      return count;
    });
  }
}

/** A short result is copied, so that it neither pins nor exposes the rest of `target`. */
function trim(target: Buffer, count: number): Buffer {
  return count === target.length ? target : copyOf(target, 0, count);
}

async function measure(fd: number): Promise<number> {
  const stats = await statFd(fd);
  assertSliceable(stats);
  if (stats.size > 0) return stats.size;
  // Devices and generated files claim to be empty. An fd that only writes can't be asked.
  const found = await readOnce(fd, Buffer.alloc(1), 0).catch((error) =>
    hasCode(error, 'EBADF') ? 0 : Promise.reject(error),
  );
  if (found === 0) return 0;
  const { size } = await statFd(fd);
  if (size === 0) throw unsupported('this file does not report its size; stream it instead');
  return size;
}
