// The `fs` calls as promises. Each function is looked up on the module when it is called, so that
// graceful-fs, Electron and test doubles apply.
import fs from 'node:fs';
import { type Answer, andThen, ignore } from './async.js';
import { cannotSeek, isDirectory, noProgress } from './errors.js';
import type { WriteJob } from './store.js';

/** `fs` counts in 32 bits, so longer transfers go in steps. */
const MAX_BYTES = 2 ** 30;
/** The usual IOV_MAX. It also bounds the work that a short write makes us repeat. */
const MAX_CHUNKS = 1024;

export type ReadFunction = (fd: number, target: Buffer, position: number) => Answer<number>;

export function call<T = void>(
  start: (done: (error: Error | null, value?: T) => void) => void,
): Promise<T> {
  return new Promise((resolve, reject) => {
    start((error, value) => (error ? reject(error) : resolve(value as T)));
  });
}

export function openFd(path: fs.PathLike, flags: fs.OpenMode, mode = 0o666): Promise<number> {
  return call((done) => fs.open(path, flags, mode, done));
}

export function closeFd(fd: number): Promise<void> {
  return call((done) => fs.close(fd, done));
}

export function unlink(path: string): Promise<void> {
  return call((done) => fs.unlink(path, done));
}

export function statFd(fd: number): Promise<fs.Stats> {
  return call((done) => fs.fstat(fd, done));
}

export function assertSliceable(stats: fs.Stats): void {
  if (stats.isDirectory()) throw isDirectory();
  if (stats.isFIFO() || stats.isSocket()) throw cannotSeek();
}

/** Looks before it opens, because opening a pipe blocks until its other end is opened too. */
export async function openSliceable(
  path: fs.PathLike,
  flags: fs.OpenMode,
  mode?: number,
): Promise<number> {
  // If the path is missing or forbidden, the open creates it or gives the real reason.
  await call<fs.Stats>((done) => fs.stat(path, done)).then(assertSliceable, ignore);
  return openFd(path, flags, mode);
}

export function readOnce(fd: number, target: Buffer, position: number | null): Promise<number> {
  return call((done) => fs.read(fd, target, 0, Math.min(target.length, MAX_BYTES), position, done));
}

/** Fills `target`. Only a count of 0 means the end of the file, so a short read is continued. */
export function readFully(
  fd: number,
  target: Buffer,
  position: number,
  read: ReadFunction = readOnce,
): Answer<number> {
  if (target.length === 0) return 0;
  return andThen(read(fd, target, position), (count) =>
    count === 0 || count === target.length ? count : readRest(fd, target, position, read, count),
  );
}

async function readRest(
  fd: number,
  target: Buffer,
  position: number,
  read: ReadFunction,
  filled: number,
): Promise<number> {
  while (filled < target.length) {
    const count = await read(fd, target.subarray(filled), position + filled);
    if (count === 0) break;
    filled += count;
  }
  return filled;
}

/** Writes all of the job's chunks, continuing after a short write. */
export async function writeFully(fd: number, job: WriteJob): Promise<void> {
  const { chunks } = job;
  let index = 0;
  let offset = 0;
  for (;;) {
    for (let chunk = chunks[index]; chunk && offset >= chunk.length; chunk = chunks[++index]) {
      offset -= chunk.length;
    }
    if (index === chunks.length) return;
    const position = job.position === null ? null : job.position + job.written;
    const count = await writeOnce(fd, nextStep(chunks, index, offset), position);
    if (!(count > 0)) throw noProgress();
    job.written += count;
    offset += count;
  }
}

/** As much as one call can take, from `offset` in the chunk at `index`. */
function nextStep(chunks: Buffer[], index: number, offset: number): Buffer[] {
  const step: Buffer[] = [];
  let room = MAX_BYTES;
  for (const chunk of chunks.slice(index, index + MAX_CHUNKS)) {
    const part = offset > 0 || chunk.length > room ? chunk.subarray(offset, offset + room) : chunk;
    step.push(part);
    room -= part.length;
    offset = 0;
    if (room === 0) break;
  }
  return step;
}

function writeOnce(fd: number, step: Buffer[], position: number | null): Promise<number> {
  const only = step.length === 1 ? step[0] : undefined;
  return call((done) => {
    if (only) fs.write(fd, only, 0, only.length, position, done);
    else fs.writev(fd, step, position, done);
  });
}
