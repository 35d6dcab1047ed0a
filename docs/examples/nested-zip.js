// Hashes the entries of a zip that is stored inside another, with no temporary file.
// Usage: node nested-zip.js OUTER.zip NAME-OF-INNER.zip
import { createHash } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { open } from 'fd-slicer-next';
import yauzl from 'yauzl';

const [path, innerName] = process.argv.slice(2);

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
    const header = await promisify(zip.readLocalFileHeader).call(zip, entry, { minimal: true });
    inner = file.slice(header.fileDataStart, header.fileDataStart + entry.compressedSize);
  });
  if (!inner) throw new Error(`${innerName} is not in ${path}`);

  await eachEntry(inner, async (zip, entry) => {
    const hash = createHash('sha256');
    await pipeline(await promisify(zip.openReadStream).call(zip, entry), hash);
    console.log(hash.digest('hex'), entry.fileName);
  });
} finally {
  await file.close();
}
