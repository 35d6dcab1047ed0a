// Downloads a URL with parallel range requests. Usage: node parallel-download.js URL FILE
// Run it again after an interruption, and it resumes if the URL and the object's strong ETag are the same.
// It fails if the object is replaced meanwhile, as far as the server's ETag, date or size shows that.
import { createHash, randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { appendFile, readdir, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { openUrl } from 'fd-slicer-next/http';

const [url, path] = process.argv.slice(2);
if (!path) throw new Error('Usage: node parallel-download.js URL FILE');

/**
 * The partial file is named after the version that it holds, so two versions never share a file.
 * Only a strong ETag promises the same bytes. Without one the name is new, and nothing is resumed.
 */
function partialName({ etag, lastModified }, size) {
  const tag = etag && !etag.startsWith('W/') ? etag : randomUUID();
  const version = createHash('sha256').update(JSON.stringify([url, size, tag, lastModified]));
  return `${basename(path)}.${version.digest('hex').slice(0, 32)}.part`;
}

/** Removes the partial files that can't be resumed, and resolves to the length of the one that can. */
async function prepare(wanted, size) {
  for (const name of await readdir(dirname(path))) {
    if (/^(.*)\.[\da-f]{32}\.part$/.exec(name)?.[1] !== basename(path)) continue;
    const found = join(dirname(path), name);
    if (found !== wanted || (await stat(found)).size > size) await rm(found);
  }
  await appendFile(wanted, '');
  return (await stat(wanted)).size;
}

let shown;
function showProgress(percent, size) {
  if (percent !== shown) process.stderr.write(`\r${percent}% of ${size} bytes`);
  shown = percent;
}

const source = await openUrl(url);
try {
  // Redirects are followed, and a sign-in page can be served with ranges like any other file.
  if (/^text\/html\b/i.test(source.contentType) && !/\.html?$/i.test(path)) {
    throw new Error('the server sent a web page; to save it, give FILE the extension .html');
  }
  const size = await source.size();
  const partial = join(dirname(path), partialName(source, size));
  const start = await prepare(partial, size);
  // Bytes that were read are not yet in the file, so 100% has to wait.
  const onProgress = (bytes) =>
    showProgress(Math.min(99, Math.floor((100 * (start + bytes)) / size)), size);
  await pipeline(
    source.slice(start, size, { exact: true }).createReadStream({ onProgress }),
    createWriteStream(partial, { flags: 'r+', start }),
  );
  // The file gets its name only once it is whole.
  await rename(partial, path);
  showProgress(100, size);
} finally {
  if (shown !== undefined) process.stderr.write('\n');
  await source.close();
}
