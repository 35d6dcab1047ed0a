// fd-slicer doesn't validate the arguments of `read()` and `write()`, so a call means whatever `fs`
// or `Buffer.copy` makes of it. These functions convert the irregular values that work in fd-slicer
// into values that our own validation accepts.
import { flatten } from '../support/buffers.js';
import { NodeBuffer, nodeMajor } from '../support/host.js';

/** Rewrites the offset, length and position in `args`, and returns the buffer to use. */
export type CoerceArguments = (
  syscall: 'read' | 'write',
  buffer: unknown,
  args: unknown[],
) => unknown;

const NODE_MAJOR = nodeMajor();

/** Whether `value` is a finite number, a bigint, or a string that converts to a finite number. */
const isNumeric = (value: unknown): boolean =>
  typeof value === 'string'
    ? value.trim() !== '' && Number.isFinite(Number(value))
    : typeof value === 'bigint' || Number.isFinite(value);

/**
 * For views and other slicers that fd-slicer doesn't have. It only treats a read's missing length
 * as 0, as the callback form of `fs.read` does.
 */
export const coerceForView: CoerceArguments = (syscall, buffer, args) => {
  if (syscall === 'read' && args.length === 3) args[1] ??= 0;
  return buffer;
};

/** `fs.write` treats a non-numeric length as the rest of the buffer. */
function coerceLength(args: unknown[]): void {
  if (typeof args[1] !== 'number' && !isNumeric(args[1])) args[1] = undefined;
}

/** For an `FdSlicer`. fd-slicer passes these arguments to `fs.read` and `fs.write`. */
export const coerceForFd: CoerceArguments = (syscall, buffer, args) => {
  // This is the form `fs.write(fd, string, position, encoding)`.
  if (syscall === 'write' && typeof buffer === 'string' && args.length < 3) {
    const [position, encoding] = args;
    const bytes = NodeBuffer.from(buffer, (encoding || 'utf8') as BufferEncoding);
    args.splice(0, 2, 0, bytes.length, position);
    return coerceForFd(syscall, bytes, args);
  }
  if (args.length < 3) return buffer;
  if (syscall === 'read') {
    if (!isNumeric(args[1])) args[1] = 0;
    // Some versions of `fs.read` treat an invalid position as the fd's own: a negative one before
    // Node 20, and a non-numeric one before Node 16. A slicer accepts such a position only on those
    // versions.
    if (isNumeric(args[2]) ? NODE_MAJOR < 20 && Number(args[2]) < 0 : NODE_MAJOR < 16)
      args[2] = null;
    return buffer;
  }
  coerceLength(args);
  // `fs.write` treats a non-numeric or negative position as the fd's current position.
  if (!isNumeric(args[2]) || Number(args[2]) < 0) args[2] = null;
  return buffer;
};

/** For a `BufferSlicer`. fd-slicer passes these arguments to `Buffer.copy`. */
export const coerceForBuffer: CoerceArguments = (syscall, buffer, args) => {
  if (args.length < 3) return buffer;
  // `Buffer.copy` treats a non-numeric `targetStart` as 0. That argument is the offset of a read,
  // and the position of a write.
  const targetStartIndex = syscall === 'read' ? 0 : 2;
  if (!isNumeric(args[targetStartIndex])) args[targetStartIndex] = 0;
  // The offset doesn't matter if the length is 0, so an empty read may have any offset, and an
  // empty write may have a non-numeric offset.
  if (args[1] === 0 && (syscall === 'read' || !isNumeric(args[0]))) args[0] = 0;
  if (syscall === 'read') return coerceForView(syscall, buffer, args);
  coerceLength(args);
  return flatten(buffer);
};

/** For a `BufferSlicer` over a list of buffers. `bl` treats a non-numeric position as 0. */
export const coerceForList: CoerceArguments = (syscall, buffer, args) => {
  if (args.length === 3 && typeof args[2] !== 'number' && !isNumeric(args[2])) args[2] = 0;
  return coerceForBuffer(syscall, buffer, args);
};
