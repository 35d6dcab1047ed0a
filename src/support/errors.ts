// The package's errors, but for those of the capacitor and of HTTP. docs/api.md lists the codes.
import { util, warn } from './host.js';

export function coded(code: string, message: string, Type = Error): NodeJS.ErrnoException {
  return Object.assign(new Type(message), { code });
}

/** An error that stands in for the OS's, with the fields that `fs` would give it. */
function system(code: string, message: string, syscall: string, path?: unknown): Error {
  const known = Array.from(util.getSystemErrorMap?.() ?? []);
  const errno = known.find(([, [name]]) => name === code)?.[0];
  const where = path === undefined ? {} : { path: String(path) };
  return Object.assign(coded(code, `${code}: ${message}, ${syscall}`), { errno, syscall }, where);
}

const shown = (value: unknown): string =>
  util.inspect(value, { depth: 0, maxArrayLength: 8, maxStringLength: 40 });

const mustBe = (name: string, expected: string, value: unknown): string =>
  `"${name}" must be ${expected}. Received ${shown(value)}`;

export const wrongType = (name: string, expected: string, value: unknown): Error =>
  coded('ERR_INVALID_ARG_TYPE', mustBe(name, expected, value), TypeError);

export const outOfRange = (name: string, expected: string, value: unknown): Error =>
  coded('ERR_OUT_OF_RANGE', mustBe(name, expected, value), RangeError);

export function badAnswer(expected: string, value: unknown): Error {
  const message = `The reader's read() must give ${expected}. Received ${shown(value)}`;
  return coded('ERR_INVALID_RETURN_VALUE', message, TypeError);
}

/** Such a server sends the whole object from byte 0, so cutting the answer would give wrong bytes. */
export const answerTooLong = (asked: number, given: number): Error =>
  badAnswer(`at most ${asked} bytes (does the server ignore Range?)`, given);

/** A callback would take a falsy reason for success. */
export const orFalsyRejection = (reason: unknown): unknown =>
  reason || coded('ERR_FALSY_VALUE_REJECTION', `The reader failed with ${shown(reason)}`);

export const illegalConstructor = (instead: string): Error =>
  coded('ERR_ILLEGAL_CONSTRUCTOR', `Illegal constructor. Use ${instead}`, TypeError);

/** The error is made like Node's own, whose class Node does not export. */
export const aborted = (cause: unknown): Error => Object.assign(breakOff(), { cause });

/** What Node destroys a stream with when its consumer breaks off: an abort, but with no cause. */
export const breakOff = (): Error =>
  Object.assign(coded('ABORT_ERR', 'The operation was aborted'), { name: 'AbortError' });

export const isBreakOff = (error: Error | undefined): boolean =>
  codeOf(error) === 'ABORT_ERR' && !('cause' in (error as Error));

export function warnOfNoLimit(end: unknown): void {
  const message = `${mustBe('end', 'a number to limit a write stream', end)}, so there is no limit`;
  warn(message, 'FD_SLICER_NO_LIMIT');
}

// These three messages are fd-slicer's, and programs match on them.
export const tooBig = (): Error => coded('ETOOBIG', 'maximum file length exceeded');
export const invalidUnref = (): Error => coded('ERR_INVALID_STATE', 'invalid unref');
export const streamDestroyed = (): Error => coded('ERR_STREAM_DESTROYED', 'stream destroyed');

export const takenByEarlierLoop = (): Error =>
  coded(
    'ERR_INVALID_STATE',
    'A loop from before seek() takes its bytes. To stop that loop, call destroy() before seek()',
  );

export const closedUnderStream = (): Error =>
  coded('ECLOSED', 'ECLOSED: closed before this stream was done');

export const partialRead = (reached: number, wanted: number): Error =>
  coded('EPARTIALREAD', `EPARTIALREAD: the data ends at or before ${reached}, short of ${wanted}`);

export const fileChanged = (): Error =>
  coded('ECHANGED', "ECHANGED: the file's size or modification time has changed");

export const locked = (path: string): Error =>
  Object.assign(coded('ELOCKED', 'ELOCKED: File is locked'), { path });

export const usedAfterClose = (syscall: string): Error =>
  system('EBADF', 'the slicer or its file is closed', syscall);

export const notReadable = (): Error => system('EBADF', 'the file is not open for reading', 'read');

export const mayNotRead = (why: string, path: string): Error => system('EACCES', why, 'read', path);

export const readOnly = (): Error => system('EROFS', "a reader can't be written to", 'write');

export const noProgress = (): Error => system('EIO', 'no byte was taken', 'write');

export const isDirectory = (syscall: string, path?: unknown): Error =>
  system('EISDIR', 'a directory has no bytes to slice', syscall, path);

export const cannotSeek = (syscall: string, path?: unknown): Error =>
  system('ESPIPE', 'a pipe or socket has no positions to slice', syscall, path);

export const unsupported = (why: string, syscall: string, path?: unknown): Error =>
  system('ENOTSUP', why, syscall, path);

export const codeOf = (error: unknown): string | undefined =>
  (error as NodeJS.ErrnoException | undefined)?.code;
