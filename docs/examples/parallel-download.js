// Downloads a URL with parallel range requests. Usage: node parallel-download.js URL FILE
// It fails if the object is replaced meanwhile, as far as the server's ETag, date or size shows that.
import { rename, rm, writeFile } from 'node:fs/promises';
import { openUrl } from 'fd-slicer-next/http';

const [url, path] = process.argv.slice(2);
if (!path) throw new Error('Usage: node parallel-download.js URL FILE');
// The file gets its name only once it is whole.
const partial = `${path}.${process.pid}.part`;

const source = await openUrl(url);
try {
  await writeFile(partial, source.chunks());
  await rename(partial, path);
} finally {
  await Promise.all([source.close(), rm(partial, { force: true })]);
}
