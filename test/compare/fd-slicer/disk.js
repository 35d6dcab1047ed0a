// What lies under a program: a real file, behind `fs` calls that may be short, fail or be mocked.
import fs from 'node:fs';
import { osError } from '../../support/fs-double.js';
import { setImmediate } from '../world.js';

/** The file is never really closed. Returns the list of all the pieces that are stored in it. */
function plugIn(world, realFd, given) {
  const { mostRead = Infinity, mostWritten = Infinity, badByte = -1, virtualFd = realFd } = given;
  const stored = [];
  let [closed, running] = [false, 0];
  world.intercept = (name, [fd, ...args], real) => {
    if (fd !== virtualFd) return false;
    const callback = args.pop();
    const answer = (...result) => setImmediate(callback, ...result);
    world.fault('closed fd', name, closed || (name === 'close' && running > 0));
    if (closed) return answer(osError('EBADF'), 0, args[0]);
    closed = name === 'close';
    if (closed) return answer(null);
    if (name === 'writev') {
      const joined = Buffer.concat(args[0]);
      args = [joined, 0, joined.length, args[1]];
    }
    const [bytes, offset, asked, position] = args;
    const toEnd = name === 'write' && typeof asked !== 'number';
    const length = toEnd ? bytes.length - (offset ?? 0) : Math.floor(asked);
    // As a disk does, it moves the bytes before a bad one and fails at that one.
    const before = Number.isInteger(position) && position >= 0 && position <= badByte;
    const room = before ? badByte - position : Infinity;
    // `fs` must get to refuse bad arguments.
    const valid =
      Number.isInteger(offset ?? 0) && !(offset < 0) && (offset ?? 0) + length <= bytes.length;
    if (valid && room === 0 && length > 0) return answer(osError('EIO'), 0, bytes);
    const most = Math.min(room, name === 'read' ? mostRead : mostWritten);
    if (valid && length > most) args[2] = most;
    (name === 'writev' ? world.real.write : real)(realFd, ...args, (error, count, ...rest) => {
      running--;
      if (name !== 'read') stored.push(Buffer.from(pieceOf(bytes, offset, count)));
      callback(error, count, ...rest);
    });
    return ++running;
  };
  return stored;
}

const pieceOf = (bytes, offset, count) =>
  Buffer.from(bytes.buffer, bytes.byteOffset + +(offset ?? 0), count);

/**
 * As node:test's `mock.method` does it: a Proxy, whose list of calls is looked at afterwards.
 * @param refilled The buffers that the program itself overwrites, so that it has to copy them.
 */
function mockWrite(refilled) {
  const pieces = [];
  fs.write = new Proxy(fs.write, {
    apply(write, _this, args) {
      const [, bytes, offset] = args;
      const callback = args.pop();
      write(...args, (error, count, ...rest) => {
        const piece = count > 0 && pieceOf(bytes, offset, count);
        if (piece) pieces.push(refilled.has(bytes.buffer) ? Buffer.from(piece) : piece);
        callback(error, count, ...rest);
      });
    },
  });
  return pieces;
}

/** Returns the function that puts `fs` back, and checks that a mock has seen every byte. */
export function setUpDisk(world, fd, given, refilled) {
  const { write, writev, fstat, fsync } = fs;
  const stored = plugIn(world, fd, given);
  const mocked = given.fs === 'mocks write' && mockWrite(refilled);
  if (given.fs === 'lacks the rest') Object.assign(fs, { writev: null, fstat: null, fsync: null });
  return () => {
    Object.assign(fs, { write, writev, fstat, fsync });
    world.fault(
      'wrong bytes',
      'the mock',
      mocked && !Buffer.concat(mocked).equals(Buffer.concat(stored)),
    );
  };
}
