// fd-slicer checks no argument of `read()` and `write()`, so a call means whatever `fs` or
// `Buffer.copy` makes of it. These functions turn the values that work there into plain ones.
import { flatten } from '../support/buffers.js';
import { NodeBuffer, nodeMajor } from '../support/host.js';

/** Rewrites the offset, length and position in `args`, and returns the buffer to use. */
export type CoerceArguments = (
  syscall: 'read' | 'write',
  buffer: unknown,
  args: unknown[],
) => unknown;

/**
 * A read at a bad position goes to the fd's own only where `fs.read` lets it: a negative one before
 * Node 20, and one that is no number before Node 16.
 */
const NODE = nodeMajor();

/** Whether `value` is a finite number, or spells one. */
const isNumeric = (value: unknown): boolean =>
  typeof value === 'string'
    ? value.trim() !== '' && Number.isFinite(Number(value))
    : typeof value === 'bigint' || Number.isFinite(value);

/** What holds for every slicer: with a callback, `fs.read` takes a missing length as 0. */
export const asView: CoerceArguments = (syscall, buffer, args) => {
  if (syscall === 'read' && args.length === 3) args[1] ??= 0;
  return buffer;
};

/** `fs.write` takes a length that is no number as the rest of the buffer. */
function coerceLength(args: unknown[]): void {
  if (typeof args[1] !== 'number' && !isNumeric(args[1])) args[1] = undefined;
}

export const asFile: CoerceArguments = (syscall, buffer, args) => {
  if (syscall === 'write' && typeof buffer === 'string' && args.length < 3) {
    const [position, encoding] = args;
    const bytes = NodeBuffer.from(buffer, (encoding || 'utf8') as BufferEncoding);
    args.splice(0, 2, 0, bytes.length, position);
    return asFile(syscall, bytes, args);
  }
  if (args.length < 3) return buffer;
  if (syscall === 'read') {
    if (!isNumeric(args[1])) args[1] = 0;
    if (isNumeric(args[2]) ? NODE < 20 && Number(args[2]) < 0 : NODE < 16) args[2] = null;
    return buffer;
  }
  coerceLength(args);
  // What names no position means the fd's own.
  if (!isNumeric(args[2]) || Number(args[2]) < 0) args[2] = null;
  return buffer;
};

export const asBuffer: CoerceArguments = (syscall, buffer, args) => {
  if (args.length < 3) return buffer;
  // Where the copy goes to is 0 unless it is a number.
  const index = syscall === 'read' ? 0 : 2;
  if (!isNumeric(args[index])) args[index] = 0;
  // A copy of nothing works with more offsets still.
  if (args[1] === 0 && (syscall === 'read' || !isNumeric(args[0]))) args[0] = 0;
  if (syscall === 'read') return asView(syscall, buffer, args);
  coerceLength(args);
  return flatten(buffer);
};

/** `bl` reads from 0 if the position is of another type than a number. */
export const asList: CoerceArguments = (syscall, buffer, args) => {
  if (args.length === 3 && typeof args[2] !== 'number' && !isNumeric(args[2])) args[2] = 0;
  return asBuffer(syscall, buffer, args);
};
