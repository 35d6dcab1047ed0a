import fs from 'node:fs';
import { createFromBuffer, createFromFd, createFromReader } from 'fd-slicer-next';
import { defer } from './cleanup.js';
import { sameBytes, tempFile } from './data.js';
import { openFd } from './descriptors.js';
import { called } from './events.js';

export function onFd(content, options) {
  const path = tempFile(content);
  const fd = openFd(path);
  const slicer = createFromFd(fd, options);
  // A close that the slicer has begun must end before the clean-up looks at the fd.
  defer(() => slicer.size().catch(() => slicer.close().catch(() => {})));
  return { slicer, root: slicer, path, fd, stored: () => fs.readFileSync(path) };
}

export function onBuffer(content, options) {
  const buffer = Buffer.from(content);
  const slicer = createFromBuffer(buffer, options);
  return { slicer, root: slicer, stored: () => buffer };
}

/** Its reader calls `fs.read` and `fs.close`, so the doubles that try an fd try it too. */
function onReader(content, options) {
  const path = tempFile(content);
  const fd = openFd(path);
  const reader = {
    size: Buffer.byteLength(content),
    async read(position, length) {
      const bytes = Buffer.alloc(length);
      const [error, count] = await called(fs, 'read', fd, bytes, 0, length, position);
      if (error) throw error;
      return bytes.subarray(0, count);
    },
    close: () => called(fs, 'close', fd),
  };
  const slicer = createFromReader(reader, options);
  defer(() => slicer.size().catch(() => slicer.close()));
  return { slicer, root: slicer, path, stored: () => fs.readFileSync(path) };
}

const MARGIN = Buffer.from('-margin-');

/** A view of a view, between margins that must stay as they are. */
function viewOf(make) {
  return (content, options) => {
    const whole = make(Buffer.concat([MARGIN, Buffer.from(content), MARGIN]), options);
    const slicer = whole.slicer.slice(3).slice(5, 5 + Buffer.byteLength(content));
    const stored = () => {
      const all = whole.stored();
      sameBytes(all.subarray(0, 8), MARGIN, 'before the view:');
      sameBytes(all.subarray(8 + Buffer.byteLength(content)), MARGIN, 'after the view:');
      return all.subarray(8, -8);
    };
    return { ...whole, slicer, stored };
  };
}

const cached = (content, options) => onFd(content, { ...options, readAhead: true });

const uncached = (content, options) => onReader(content, { ...options, readAhead: false });

/** A reader's size is fixed, and it can't be written to or watched for changes. */
const READER = { isFile: true, bounded: true, isReader: true };

const KINDS = [
  { name: 'an fd', make: onFd, isFile: true, bounded: false },
  { name: 'an fd with readAhead', make: cached, isFile: true, bounded: false },
  { name: 'a buffer', make: onBuffer, isFile: false, bounded: true },
  { name: 'a view of an fd', make: viewOf(onFd), isFile: true, bounded: true },
  { name: 'a view of a buffer', make: viewOf(onBuffer), isFile: false, bounded: true },
  { name: 'a reader', make: onReader, ...READER },
  { name: 'a reader without readAhead', make: uncached, ...READER },
  { name: 'a view of a reader', make: viewOf(onReader), ...READER },
];

/** Declares one table of cases for every kind of slicer, or for those that pass `filter`. */
export function forEachKind(cases, filter = () => true) {
  for (const kind of KINDS.filter(filter)) describe(`on ${kind.name}`, () => cases(kind));
}

export const forEachWritableKind = (cases) => forEachKind(cases, ({ isReader }) => !isReader);
