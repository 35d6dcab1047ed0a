// Reads a file that starts with lines of "NAME LENGTH", then a marker, then those binary sections.
// Usage: node header-sections.js FILE
import { createHash } from 'node:crypto';
import { open } from 'fd-slicer-next';

const MARKER = Buffer.from('\n%%END%%\n');
const MAX_HEADER = 1024 * 1024;

const [path] = process.argv.slice(2);
if (!path) throw new Error('Usage: node header-sections.js FILE');

async function readHeader(file) {
  let seen = Buffer.alloc(0);
  for await (const chunk of file.createReadStream({ end: MAX_HEADER, highWaterMark: 4096 })) {
    // The marker may have begun in the chunk before.
    const from = Math.max(0, seen.length - MARKER.length + 1);
    seen = Buffer.concat([seen, chunk]);
    const at = seen.indexOf(MARKER, from);
    // Leaving the loop destroys this stream, and leaves the fd open for the others.
    if (at >= 0) return seen.subarray(0, at);
  }
  throw new Error('the header has no end marker');
}

async function digest(section) {
  const hash = createHash('sha256');
  for await (const chunk of section.createReadStream()) hash.update(chunk);
  return hash.digest('hex');
}

const file = await open(path, 'r', { detectChanges: true });
try {
  const header = await readHeader(file);
  let end = header.length + MARKER.length;
  const sections = String(header)
    .split('\n')
    .map((line) => {
      const [, name, length] = /^(\S+) (\d+)$/.exec(line) ?? [];
      if (!name) throw new Error(`the header has a malformed line: ${JSON.stringify(line)}`);
      const start = end;
      end += Number(length);
      // With `exact`, a section that is cut off fails instead of ending early.
      return { name, view: file.slice(start, end, { exact: true }) };
    });
  if (end < (await file.size())) throw new Error('the file is longer than its header says');
  const lines = sections.map(async ({ name, view }) => `${await digest(view)} ${name}`);
  console.log((await Promise.all(lines)).join('\n'));
} finally {
  await file.close();
}
