// Lists a zip behind a URL, and extracts one entry if it is named, without downloading the rest.
// Usage: node remote-zip.js URL [ENTRY FILE]
import { rename, rm, writeFile } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { openUrl } from 'fd-slicer-next/http';
import yauzl from 'yauzl';

const [url, name, path] = process.argv.slice(2);
if (!url || (name && !path)) throw new Error('Usage: node remote-zip.js URL [ENTRY FILE]');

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
