// The package's errors, but for the capacitor's two classes. docs/api.md lists the codes.
import { inspect } from 'node:util';

function coded(code: string, message: string, Type = Error): NodeJS.ErrnoException {
  return Object.assign(new Type(message), { code });
}

function mustBe(name: string, expected: string, value: unknown): string {
  const received = inspect(value, { depth: 0, maxArrayLength: 8, maxStringLength: 40 });
  return `"${name}" must be ${expected}. Received ${received}`;
}

export const wrongType = (name: string, expected: string, value: unknown): Error =>
  coded('ERR_INVALID_ARG_TYPE', mustBe(name, expected, value), TypeError);

export const outOfRange = (name: string, expected: string, value: unknown): Error =>
  coded('ERR_OUT_OF_RANGE', mustBe(name, expected, value), RangeError);

// These three messages are fd-slicer's, and programs match on them.
export const tooBig = (): Error => coded('ETOOBIG', 'maximum file length exceeded');
export const invalidUnref = (): Error => coded('ERR_INVALID_STATE', 'invalid unref');
export const streamDestroyed = (): Error => coded('ERR_STREAM_DESTROYED', 'stream destroyed');

export const usedAfterClose = (message = 'EBADF: the slicer or its file is closed'): Error =>
  coded('EBADF', message);

export const closedUnderStream = (): Error =>
  coded('ECLOSED', 'ECLOSED: closed before this stream was done');

export const partialRead = (reached: number, wanted: number): Error =>
  coded('EPARTIALREAD', `EPARTIALREAD: the data ends at or before ${reached}, short of ${wanted}`);

export const fileChanged = (): Error =>
  coded('ECHANGED', "ECHANGED: the file's size or modification time has changed");

export const noProgress = (): Error => coded('EIO', 'EIO: the write made no progress');

export const isDirectory = (): Error =>
  coded('EISDIR', 'EISDIR: a directory has no bytes to slice');

export const cannotSeek = (): Error =>
  coded('ESPIPE', 'ESPIPE: a pipe or socket has no positions to slice');

export const unsupported = (why: string): Error => coded('ENOTSUP', `ENOTSUP: ${why}`);

export const locked = (path: string): Error =>
  Object.assign(coded('ELOCKED', 'ELOCKED: File is locked'), { path });

export const hasCode = (error: unknown, code: string): boolean =>
  (error as NodeJS.ErrnoException | undefined)?.code === code;
