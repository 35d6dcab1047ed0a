// Reads a file that starts with lines of "NAME LENGTH", then a marker, then those binary sections.
// Usage: node header-sections.js FILE
import { createHash } from 'node:crypto';
import { open } from 'fd-slicer-next';

const MARKER = Buffer.from('\n%%END%%\n');
const MAX_HEADER = 1024 * 1024;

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
  for await (const chunk of section.createReadStream({ exact: true })) hash.update(chunk);
  return hash.digest('hex');
}

const file = await open(process.argv[2]);
try {
  const header = await readHeader(file);
  let end = header.length + MARKER.length;
  const sections = String(header)
    .split('\n')
    .map((line) => {
      const [name, length] = line.split(' ');
      const start = end;
      end += Number(length);
      return { name, view: file.slice(start, end) };
    });
  const lines = sections.map(async ({ name, view }) => `${await digest(view)} ${name}`);
  console.log((await Promise.all(lines)).join('\n'));
} finally {
  await file.close();
}
