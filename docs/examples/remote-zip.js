// Lists a zip behind a URL, and extracts one entry if it is named, without downloading the rest.
// Usage: node remote-zip.js URL [ENTRY FILE]
import { rename, rm, writeFile } from 'node:fs/promises';
import zlib from 'node:zlib';
import { openUrl } from 'fd-slicer-next/http';
import yauzl from 'yauzl';

const [url, name, path] = process.argv.slice(2);
if (!url || (name && !path)) throw new Error('Usage: node remote-zip.js URL [ENTRY FILE]');

/** Stands in for `zlib.crc32`, which came with Node 20.15. */
function slowCrc32(bytes, previous) {
  let crc = ~previous;
  for (let i = 0; i < bytes.length; i++) {
    crc ^= bytes[i];
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (0xedb88320 & -(crc & 1));
  }
  return ~crc >>> 0;
}
const crc32 = zlib.crc32 ?? slowCrc32;

/** yauzl checks an entry's size, but not its CRC. */
async function* checked(zip, entry) {
  let crc = 0;
  for await (const chunk of await zip.openReadStreamPromise(entry)) {
    crc = crc32(chunk, crc);
    yield chunk;
  }
  if (crc !== entry.crc32) throw new Error(`${name} is damaged`);
}

/** The file gets its name only once it is whole. */
async function extract(zip, entry) {
  const partial = `${path}.${process.pid}.part`;
  try {
    await writeFile(partial, checked(zip, entry));
    await rename(partial, path);
  } finally {
    await rm(partial, { force: true });
  }
}

const archive = await openUrl(url);
// Closing fails the entry's stream, so Ctrl-C leaves no partial file either.
process.once('SIGINT', () => archive.close());
try {
  const size = await archive.size();
  const zip = await yauzl.fromRandomAccessReaderPromise(archive, size, { autoClose: false });
  let wanted;
  for await (const entry of zip.eachEntry()) {
    console.log(entry.uncompressedSize, entry.fileName);
    if (entry.fileName === name) wanted = entry;
  }
  if (wanted) await extract(zip, wanted);
  else if (name) throw new Error(`${name} is not in the archive`);
} finally {
  await archive.close();
}
