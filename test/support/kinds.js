import fs from 'node:fs';
import { createFromBuffer, createFromFd } from 'fd-slicer-next';
import { defer } from './cleanup.js';
import { sameBytes, tempFile } from './data.js';
import { openFd } from './descriptors.js';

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

const KINDS = [
  { name: 'an fd', make: onFd, isFile: true, bounded: false },
  { name: 'an fd with readAhead', make: cached, isFile: true, bounded: false },
  { name: 'a buffer', make: onBuffer, isFile: false, bounded: true },
  { name: 'a view of an fd', make: viewOf(onFd), isFile: true, bounded: true },
  { name: 'a view of a buffer', make: viewOf(onBuffer), isFile: false, bounded: true },
];

/** Declares one table of cases for every kind of slicer. */
export function forEachKind(cases) {
  for (const kind of KINDS) describe(`on ${kind.name}`, () => cases(kind));
}
