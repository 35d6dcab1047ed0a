import fs from 'node:fs';
import { defer } from './cleanup.js';

export const osError = (code) => Object.assign(new Error(code), { code });

/** Puts `double(real, ...args)` in the place of `fs[name]` for the rest of the test. */
export function replace(name, double) {
  const real = fs[name];
  fs[name] = (...args) => double(real, ...args);
  const restore = () => {
    fs[name] = real;
  };
  defer(restore);
  return restore;
}

/** A mock that lets waiting immediates run first. A quick disk may otherwise answer before them. */
export const afterTurn = (real, ...args) => setImmediate(real, ...args);

/** Records calls as `{ name, args }`, and the most that were ever in flight. */
export function spy(...names) {
  const calls = [];
  const record = { calls, mostInFlight: 0 };
  let inFlight = 0;
  for (const name of names) {
    replace(name, (real, ...args) => {
      const callback = args.pop();
      calls.push({ name, args });
      record.mostInFlight = Math.max(record.mostInFlight, ++inFlight);
      real(...args, (...result) => {
        inFlight--;
        callback(...result);
      });
    });
  }
  return record;
}

/**
 * Records the lengths of the buffers in each call of Node's native `readBuffers` or `writeBuffers`.
 * They lie below `readv` and `writev`, so the functions of `fs` and `FileHandle` stay Node's own.
 */
export function spyOnBinding(name) {
  const binding = process.binding('fs');
  const real = binding[name];
  const calls = [];
  binding[name] = (fd, buffers, ...rest) => {
    calls.push(buffers.map(({ length }) => length));
    return real.call(binding, fd, buffers, ...rest);
  };
  defer(() => Object.assign(binding, { [name]: real }));
  return calls;
}

/** Holds calls of `fs[name]` back until `open()`. `reached` resolves at the first. */
export function gate(name) {
  let held = [];
  let reach;
  const reached = new Promise((resolve) => {
    reach = resolve;
  });
  replace(name, (real, ...args) => {
    reach();
    if (held) held.push(() => real(...args));
    else real(...args);
  });
  const open = () => {
    const calls = held;
    held = undefined;
    for (const call of calls) call();
  };
  return { reached, open };
}

/** Every write takes at most `most()` bytes, and fails with `code` once that is 0, if given. */
export function limitWrites(most, code) {
  replace('write', (real, fd, bytes, offset, asked, position, callback) => {
    const length = Math.min(asked, most(position));
    if (length <= 0) setImmediate(callback, code ? osError(code) : null, 0);
    else real(fd, bytes, offset, length, position, callback);
  });
}

export function limitReads(most) {
  replace('read', (real, fd, target, offset, length, ...rest) =>
    real(fd, target, offset, Math.min(length, most()), ...rest),
  );
}
