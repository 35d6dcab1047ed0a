import { promisify } from 'node:util';
import yazl from 'yazl';
import { collect, flow } from './events.js';

/** A zip of `{ name, data, compress }` entries. */
export async function makeZip(entries) {
  const zip = new yazl.ZipFile();
  for (const { name, data, compress } of entries) zip.addBuffer(data, name, { compress });
  zip.end();
  return collect(zip.outputStream);
}

/** Resolves to each entry's bytes by name, from a yauzl ZipFile with `lazyEntries`. */
export function readZip(zip, consume = async (stream) => Buffer.concat(await flow(stream))) {
  const openEntry = promisify(zip.openReadStream).bind(zip);
  const found = new Map();
  return new Promise((resolve, reject) => {
    zip.on('error', reject).on('end', () => resolve(found));
    zip.on('entry', (entry) => {
      openEntry(entry)
        .then((stream) => consume(stream, entry))
        .then((bytes) => {
          found.set(entry.fileName, bytes);
          zip.readEntry();
        }, reject);
    });
    zip.readEntry();
  });
}
