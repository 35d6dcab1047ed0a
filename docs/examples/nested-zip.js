// Hashes the entries of a zip that is stored inside another, with no temporary file.
// Usage: node nested-zip.js OUTER.zip NAME-OF-INNER.zip
import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { open } from 'fd-slicer-next';
import yauzl from 'yauzl';

const [path, innerName] = process.argv.slice(2);
if (!innerName) throw new Error('Usage: node nested-zip.js OUTER.zip NAME-OF-INNER.zip');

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

/** Resolves to an entry's SHA-256. yauzl checks an entry's size, but not its CRC. */
async function digest(zip, entry) {
  const hash = createHash('sha256');
  let crc = 0;
  for await (const chunk of await promisify(zip.openReadStream).call(zip, entry)) {
    hash.update(chunk);
    crc = crc32(chunk, crc);
  }
  if (crc !== entry.crc32) throw new Error(`${entry.fileName} is damaged`);
  return hash.digest('hex');
}

/** Calls `visit` for each entry of the zip in a slicer or a view, one at a time. */
async function eachEntry(slicer, visit) {
  const openZip = promisify(yauzl.fromRandomAccessReader);
  const zip = await openZip(slicer, await slicer.size(), { lazyEntries: true });
  await new Promise((resolve, reject) => {
    zip.on('entry', (entry) => visit(zip, entry).then(() => zip.readEntry(), reject));
    zip.on('error', reject).on('end', resolve).readEntry();
  });
}

const file = await open(path, 'r', { readAhead: true });
try {
  let inner;
  await eachEntry(file, async (zip, entry) => {
    if (entry.fileName !== innerName) return;
    if (entry.compressionMethod !== 0) throw new Error(`${innerName} is compressed, not stored`);
    // Only the outer CRC covers the inner zip's directory, which has the names.
    await digest(zip, entry);
    const header = await promisify(zip.readLocalFileHeader).call(zip, entry, { minimal: true });
    const start = header.fileDataStart;
    inner = file.slice(start, start + entry.compressedSize, { exact: true });
  });
  if (!inner) throw new Error(`${innerName} is not in ${path}`);

  await eachEntry(inner, async (zip, entry) => {
    console.log(await digest(zip, entry), entry.fileName);
  });
} finally {
  await file.close();
}
