// The arguments of `read()` and `write()`, in each form that `fs` and `FileHandle` take.
import { EMPTY, toBuffer } from './buffers.js';
import { outOfRange, wrongType } from './errors.js';
import { NodeBuffer } from './host.js';
import { toCount } from './range.js';

/** Where in the data. `null` is the fd's own position; on a buffer or a view it is 0. */
export type Position = number | bigint | null;

/** The named form of `read()`'s and `write()`'s arguments. */
export interface CallOptions {
  /** Where in the given buffer. Default: 0. */
  offset?: number | undefined;
  /** How many bytes. Default: the rest of the given buffer. */
  length?: number | undefined;
  /** Where in the data. Default: `null`. */
  position?: Position | undefined;
}

/**
 * Receives the count of bytes that were transferred, even if an error followed, and the buffer that
 * was given.
 */
export type CallCallback<T> = (
  error: NodeJS.ErrnoException | null,
  count: number,
  buffer: T,
) => void;

/**
 * Whether a call has a callback, and asks for all of a Buffer at a position. Such arguments are the most
 * common, and need neither coercing nor parsing, which would cost as much as a cached read.
 */
export const fillsWholeBuffer = <T>(
  buffer: T,
  args: unknown[],
): args is [offset: 0, length: number, position: number, callback: CallCallback<T>] =>
  typeof args[3] === 'function' &&
  NodeBuffer.isBuffer(buffer) &&
  args[0] === 0 &&
  args[1] === buffer.length &&
  buffer.length > 0 &&
  Number.isSafeInteger(args[2]) &&
  (args[2] as number) >= 0;

/** Removes the callback from `args`, with whatever follows it. */
export function takeCallback<T>(args: unknown[]): CallCallback<T> | undefined {
  while (args.length > 4) args.pop();
  if (typeof args[args.length - 1] === 'function') return args.pop() as CallCallback<T>;
  if (args[3] !== undefined) throw wrongType('callback', 'a function', args[3]);
  return undefined;
}

/**
 * Checks the arguments. In the result, `bytes` is the part of the caller's buffer to fill or to
 * write.
 */
export function parseCall(
  syscall: 'read' | 'write',
  buffer: unknown,
  args: unknown[],
): { bytes: Buffer; position: number | null } {
  const whole = toBuffer('buffer', buffer);
  const given: { [Name in keyof CallOptions]?: unknown } =
    typeof args[0] === 'object' && args[0] !== null
      ? args[0]
      : { offset: args[0], length: args[1], position: args[2] };
  const offset = toCount('offset', given.offset ?? 0);
  const room = whole.length - offset;
  const length = given.length == null ? room : toCount('length', given.length);
  // As in `fs`, an empty read may have any offset, and an empty read or write may have any
  // position.
  if (room < 0 && (length !== 0 || syscall === 'write')) {
    throw outOfRange('offset', `at most ${whole.length}`, given.offset);
  }
  if (length === 0) return { bytes: EMPTY, position: 0 };
  if (length > room) throw outOfRange('length', `at most ${room}`, given.length);
  const position = given.position ?? -1;
  return {
    bytes: length === whole.length ? whole : whole.subarray(offset, offset + length),
    position: Number(position) === -1 ? null : toCount('position', position),
  };
}
