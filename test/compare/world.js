// Where one run of one program happens. It records what the program sees, and knows when all is quiet.
import assert from 'node:assert/strict';
import crypto from 'node:crypto';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

/** The real ones, since a host may fake or replace them later. */
export const { setImmediate } = globalThis;
const { Promise: RealPromise } = globalThis;
const { now } = Date;

const CALLS = 'open close read write writev stat fstat ftruncate mkdir unlink rmdir'.split(' ');

/** What a program throws on purpose. */
export class Thrown extends Error {
  code = 'THROWN';
}

/** The originals give some errors no `code`, so those are known by class or by message. */
export function nameOf(error) {
  if (!error) return 'ok';
  if (/^ReadAfter/.test(error.constructor.name)) return error.constructor.name;
  return /^(stream destroyed|invalid unref|Closed)$/.test(error.message)
    ? error.message
    : (error.code ?? error.message);
}

export function show(bytes) {
  const all = Buffer.from(bytes);
  if (all.length <= 80) return all.toString('hex');
  return `${all.length} bytes, ${crypto.createHash('md5').update(all).digest('hex')}`;
}

/** The kinds of fault. Only one of these, in the original's own run, can excuse a whole program. */
export const FAULTS = ['stall', 'crash', 'wrong bytes', 'closed fd'];

let current;
const REAL = { ...fs };

export class World {
  /** What the program saw, as a list for each subject. This is what is compared. */
  seen = {};
  /** What the program ran into, which says whether a difference is an allowed one. */
  facts = new Set();
  /** What went wrong in this run, judged by the data and the program alone. Ours may have none. */
  faults = new Set();
  /** Errors that are no crash if they are uncaught, each with the subject that records it. */
  expected = new Map();
  /** `fs` without the counting and the intercepting. */
  real = REAL;
  /** Callbacks of slow consumers. They come when nothing else runs, so they race with nothing. */
  whenQuiet = [];
  inFlight = 0;
  changes = 0;
  /** `(name, args, real) => boolean`: whether it has answered an `fs` call itself. */
  intercept = () => false;

  /** @param runClock Runs what a fake clock holds, at each event-loop iteration. */
  constructor(runClock) {
    this.runClock = runClock;
    current = this;
  }

  see(subject, value) {
    this.seen[subject] ??= [];
    this.seen[subject].push(value);
    this.changes++;
  }

  fact(name, ...condition) {
    if (condition.every(Boolean)) this.facts.add(name);
  }

  seeBytes(subject, position, bytes) {
    this.seen[subject] = { position, bytes };
  }

  fault(kind, detail, ...condition) {
    assert.ok(FAULTS.includes(kind), kind);
    if (condition.every(Boolean)) this.faults.add(`${kind}: ${detail}`);
  }

  /** Runs `action`, and notes what it throws. That is a crash unless its name is `expected`. */
  attempt(subject, action, expected) {
    try {
      return action();
    } catch (error) {
      this.see(`${subject} throws`, nameOf(error));
      this.fault('crash', `${subject} throws`, !expected?.test(nameOf(error)));
    }
  }

  async settle() {
    const deadline = now() + 20_000;
    for (let calm = 0; calm < 2; ) {
      if (now() > deadline) throw new Error('the program never came to rest');
      // A fake clock may hold the answer to a call.
      if (this.runClock) setImmediate(this.runClock);
      else if (this.inFlight > 0)
        await new RealPromise((onIdle) => Object.assign(this, { onIdle }));
      const before = this.changes;
      await new RealPromise(setImmediate);
      calm = this.inFlight === 0 && this.changes === before ? calm + 1 : 0;
      if (calm < 2 || this.whenQuiet.length === 0) continue;
      for (const callback of this.whenQuiet.splice(0)) setImmediate(callback);
      calm = -1;
    }
  }
}

/** Returns the function to call when the work is done. */
export function busy() {
  const world = current;
  world.inFlight++;
  return () => {
    if (--world.inFlight === 0) world.onIdle?.();
    world.changes++;
  };
}

function count(module, name) {
  const real = module[name];
  module[name] = (...args) => {
    const callback = args.at(-1);
    if (!current || typeof callback !== 'function') return real(...args);
    const done = busy();
    args[args.length - 1] = (...result) => {
      done();
      callback(...result);
    };
    try {
      if (!current.intercept(name, args, real)) real(...args);
    } catch (error) {
      done();
      throw error;
    }
  };
  // With these it passes for Node's own function, so that a mock on top of it stands out.
  for (const key of Object.getOwnPropertySymbols(real)) module[name][key] = real[key];
}

/** Takes over `fs` and uncaught exceptions, for the rest of the process. */
export function install() {
  for (const name of CALLS) count(fs, name);
  count(crypto, 'randomBytes');
  syncBuiltinESMExports();
  process.on('uncaughtException', (error, origin) => {
    const subject = error instanceof Thrown ? 'thrown' : current.expected.get(error);
    current.see(subject ?? 'uncaught', `${origin} ${nameOf(error)}`);
    current.fault('crash', nameOf(error), !subject);
  });
}
