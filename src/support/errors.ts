// The package's errors, except those of the capacitor and of HTTP. docs/api.md lists the codes.
import { util, warn } from './host.js';

export function codedError(code: string, message: string, Type = Error): NodeJS.ErrnoException {
  return Object.assign(new Type(message), { code });
}

const errnos = new Map<string, number | undefined>();

/** The number of a system code. It is cached, because Node builds its whole map anew for each call. */
function errnoOf(code: string): number | undefined {
  if (!errnos.has(code)) {
    const known = Array.from(util.getSystemErrorMap?.() ?? []);
    errnos.set(code, known.find(([, [name]]) => name === code)?.[0]);
  }
  return errnos.get(code);
}

/** An error with a system code such as `EBADF`, and the fields that `fs` would give it. */
function systemError(code: string, message: string, syscall: string, path?: unknown): Error {
  const where = path === undefined ? {} : { path: String(path) };
  return Object.assign(
    codedError(code, `${code}: ${message}, ${syscall}`),
    { errno: errnoOf(code), syscall },
    where,
  );
}

const inspect = (value: unknown): string =>
  util.inspect(value, { depth: 0, maxArrayLength: 8, maxStringLength: 40 });

const mustBe = (name: string, expected: string, value: unknown): string =>
  `"${name}" must be ${expected}. Received ${inspect(value)}`;

export const wrongType = (name: string, expected: string, value: unknown): Error =>
  codedError('ERR_INVALID_ARG_TYPE', mustBe(name, expected, value), TypeError);

export const outOfRange = (name: string, expected: string, value: unknown): Error =>
  codedError('ERR_OUT_OF_RANGE', mustBe(name, expected, value), RangeError);

export function badAnswer(expected: string, value: unknown): Error {
  const message = `The reader's read() must give ${expected}. Received ${inspect(value)}`;
  return codedError('ERR_INVALID_RETURN_VALUE', message, TypeError);
}

/**
 * A server that ignores `Range` sends the whole object from byte 0, so truncating its answer would
 * give wrong bytes.
 */
export const answerTooLong = (asked: number, given: number): Error =>
  badAnswer(`at most ${asked} bytes (does the server ignore Range?)`, given);

/**
 * Replaces a falsy rejection reason with an error, because a callback would take it for success.
 */
export const orFalsyRejection = (reason: unknown): unknown =>
  reason || codedError('ERR_FALSY_VALUE_REJECTION', `The reader failed with ${inspect(reason)}`);

export const illegalConstructor = (instead: string): Error =>
  codedError('ERR_ILLEGAL_CONSTRUCTOR', `Illegal constructor. Use ${instead}`, TypeError);

/** Imitates Node's `AbortError`, whose class Node does not export. */
export const aborted = (cause: unknown): Error => Object.assign(consumerAbort(), { cause });

/**
 * The error that Node destroys a stream with when its consumer stops early: an `AbortError` with no
 * `cause`.
 */
export const consumerAbort = (): Error =>
  Object.assign(codedError('ABORT_ERR', 'The operation was aborted'), { name: 'AbortError' });

export const isConsumerAbort = (error: Error | undefined): boolean =>
  codeOf(error) === 'ABORT_ERR' && !('cause' in (error as Error));

export function warnOfNoLimit(end: unknown): void {
  const message = `${mustBe('end', 'a number to limit a write stream', end)}, so there is no limit`;
  warn(message, 'FD_SLICER_NO_LIMIT');
}

// These four messages are fd-slicer's, and programs match on them.
export const calledTwice = (): Error =>
  codedError('ERR_MULTIPLE_CALLBACK', 'callback called twice');
export const tooBig = (): Error => codedError('ETOOBIG', 'maximum file length exceeded');
export const invalidUnref = (): Error => codedError('ERR_INVALID_STATE', 'invalid unref');
export const streamDestroyed = (): Error => codedError('ERR_STREAM_DESTROYED', 'stream destroyed');

export const takenByEarlierLoop = (): Error =>
  codedError(
    'ERR_INVALID_STATE',
    'A loop from before seek() takes its bytes. To stop that loop, call destroy() before seek()',
  );

export const closedUnderStream = (): Error =>
  codedError('ECLOSED', 'ECLOSED: closed before this stream was done');

export const partialRead = (reached: number, wanted: number): Error =>
  codedError(
    'EPARTIALREAD',
    `EPARTIALREAD: the data ends at or before ${reached}, short of ${wanted}`,
  );

export const partialWrite = (reached: number, wanted: number): Error =>
  codedError(
    'EPARTIALWRITE',
    `EPARTIALWRITE: the stream was ended at ${reached}, short of ${wanted}`,
  );

export const exactWithoutEnd = (end: unknown): Error =>
  outOfRange('end', 'a finite number if "exact" is set', end);

export const fileChanged = (): Error =>
  codedError('ECHANGED', "ECHANGED: the file's size or modification time has changed");

export const locked = (path: string): Error =>
  Object.assign(codedError('ELOCKED', 'ELOCKED: File is locked'), { path });

export const usedAfterClose = (syscall: string): Error =>
  systemError('EBADF', 'the slicer or its file is closed', syscall);

export const notReadable = (): Error =>
  systemError('EBADF', 'the file is not open for reading', 'read');

export const mayNotRead = (why: string, path: string): Error =>
  systemError('EACCES', why, 'read', path);

export const readOnly = (): Error => systemError('EROFS', 'this slicer is read-only', 'write');

export const noProgress = (): Error => systemError('EIO', 'no byte was taken', 'write');

export const isDirectory = (syscall: string, path?: unknown): Error =>
  systemError('EISDIR', 'a directory has no bytes to slice', syscall, path);

export const cannotSeek = (syscall: string, path?: unknown): Error =>
  systemError('ESPIPE', 'a pipe or socket has no positions to slice', syscall, path);

export const unsupported = (why: string, syscall: string, path?: unknown): Error =>
  systemError('ENOTSUP', why, syscall, path);

export const codeOf = (error: unknown): string | undefined =>
  (error as NodeJS.ErrnoException | undefined)?.code;
