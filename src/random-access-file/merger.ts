import fs from 'node:fs';
import { settle } from '../async.js';
import { partialRead } from '../errors.js';
import { call, readFully, writeFully } from '../io.js';
import type { WriteJob } from '../store.js';
import type { LazyFile } from './lazy-file.js';

type Outcome = (error: Error | null) => void;

/** Adjacent reads, or adjacent writes. `written` counts the bytes that were moved either way. */
interface Run extends WriteJob {
  position: number;
  writes: boolean;
  callbacks: Outcome[];
  /** Its number in the file's queue. */
  number: number;
  started: boolean;
}

const MAX_RUN = 1024 * 1024;

/** Lets a call share one trip to the thread pool with the call before it, if their bytes touch. */
export class Merger {
  readonly #file: LazyFile;
  #last: Run | undefined;

  constructor(file: LazyFile) {
    this.#file = file;
  }

  /** Writes all of `bytes` at `position`, or fills it from there. */
  add(writes: boolean, position: number, bytes: Buffer, done: Outcome): void {
    const last = this.#last;
    // Only the very last thing in the queue can grow, or the order of operations would change.
    const open = last && !last.started && last.number === this.#file.queued;
    const follows = open && last.writes === writes && last.position + last.length === position;
    if (follows && last.length + bytes.length <= MAX_RUN) {
      last.chunks.push(bytes);
      last.callbacks.push(done);
      last.length += bytes.length;
      return;
    }
    const run: Run = {
      chunks: [bytes],
      position,
      written: 0,
      length: bytes.length,
      writes,
      callbacks: [done],
      number: this.#file.queued + 1,
      started: false,
    };
    this.#last = run;
    const moving = this.#file.run((fd) => {
      run.started = true;
      return writes ? writeFully(fd, run) : scatter(fd, run);
    }, writes);
    settle(moving, (error) => {
      if (this.#last === run) this.#last = undefined;
      report(run, error);
    });
  }
}

/** One call for all the chunks, and then one by one for any that it left short. */
async function scatter(fd: number, run: Run): Promise<void> {
  const { chunks, position } = run;
  if (chunks.length > 1) run.written = await call((done) => fs.readv(fd, chunks, position, done));
  let end = 0;
  for (const chunk of chunks) {
    end += chunk.length;
    if (run.written >= end) continue;
    const rest = chunk.subarray(chunk.length - (end - run.written));
    run.written += await readFully(fd, rest, position + run.written);
    if (run.written < end) return;
  }
}

/** Each call succeeds if its own bytes were all moved. */
function report(run: Run, error: Error | null): void {
  let needed = 0;
  run.chunks.forEach(({ length }, index) => {
    needed += length;
    const whole = length === 0 ? !error : needed <= run.written;
    const outcome = whole
      ? null
      : (error ?? partialRead(run.position + run.written, run.position + needed));
    // A tick each, so that one callback's exception does not cost the others theirs.
    const done = run.callbacks[index] as Outcome;
    if (run.chunks.length === 1) done(outcome);
    else process.nextTick(done, outcome);
  });
}
