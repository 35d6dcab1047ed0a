import fs from 'node:fs';
import { osError } from '../support/fs-double.js';

/** A number that no real file has. */
export const FAKE_FD = 1_000_000;
/** A write stops before this byte, and fails at it. The byte after it then goes into `refused`. */
export const POISON = 255;

/**
 * A file in memory behind `fs`. Each operation takes effect after the next of `delays` (in iterations of
 * the event loop), and moves at most the next of `counts`. While `failingReads` is above 0, reads
 * fail, and their ranges go into `failures`.
 */
export function installFakeFile(initial, { delays, counts, concurrency }, complain) {
  const file = {
    data: Buffer.from(initial),
    closes: 0,
    refused: new Set(),
    failingReads: 0,
    failures: [],
  };
  let started = 0;
  let inFlight = 0;
  const put = (bytes, position, most) => {
    if (bytes[0] === POISON) {
      file.refused.add(bytes[1]);
      return osError('EIO');
    }
    const taken = bytes.subarray(
      0,
      Math.min(most, bytes.includes(POISON) ? bytes.indexOf(POISON) : most),
    );
    if (taken.length > 0 && position + taken.length > file.data.length) {
      file.data = Buffer.concat([file.data], position + taken.length);
    }
    return taken.copy(file.data, position);
  };
  const effects = {
    read(most, target, offset, length, position) {
      if (file.failingReads === 0)
        return file.data.subarray(position, position + Math.min(length, most)).copy(target, offset);
      file.failingReads--;
      const failure = { start: position, end: position + length, isOld: false };
      file.failures.push(failure);
      // By the next iteration of the event loop, the error has reached whoever was waiting.
      setImmediate(() => Object.assign(failure, { isOld: true }));
      return osError('EIO');
    },
    write: (most, source, offset, length, position) =>
      put(source.subarray(offset, offset + length), position, most),
    fstat: () => ({
      size: file.data.length,
      isDirectory: () => false,
      isFIFO: () => false,
      isSocket: () => false,
    }),
    fsync: () => {},
    close: () => {},
  };
  const real = {};
  for (const [name, effect] of Object.entries(effects)) {
    real[name] = fs[name];
    fs[name] = (fd, ...args) => {
      if (fd !== FAKE_FD) return real[name](fd, ...args);
      if (file.closes > 0) complain(`${name} after the close`);
      if (++inFlight > (name === 'close' ? 1 : concurrency))
        complain(`${name} while too much is in flight`);
      if (name === 'close') file.closes++;
      const callback = args.pop();
      const index = started++;
      const wait = (turns) => {
        if (turns > 0) return setImmediate(wait, turns - 1);
        inFlight--;
        const result = effect(counts[index % counts.length], ...args);
        if (result instanceof Error) callback(result);
        else callback(null, result);
      };
      process.nextTick(wait, delays[index % delays.length]);
    };
  }
  file.isIdle = () => inFlight === 0;
  file.uninstall = () => Object.assign(fs, real);
  return file;
}
