// Uploads a file in parts with fetch, and shows the progress. Run it again after a failure, and it
// sends only the parts that the server lacks. The server answers PUT and HEAD for each part's URL.
// Usage: node resumable-upload.js FILE URL
import { open } from 'node:fs/promises';
import { createFromFd } from 'fd-slicer-next';

const PART_SIZE = 4 * 1024 * 1024;

const [path, base] = process.argv.slice(2);
const handle = await open(path);
const file = createFromFd(handle, { detectChanges: true });
// The version is in each URL, so the parts of an edited file never join those of an earlier run.
const { size, mtimeMs } = await handle.stat();

let [done, shown] = [0, 0];
function advance(length) {
  done += length;
  // Bytes that were sent are not yet accepted, so 100% has to wait for the last answer.
  const percent = Math.min(99, Math.floor((100 * done) / size));
  if (percent > shown) console.log(`${percent}%`);
  shown = percent;
}

async function* counted(stream) {
  for await (const chunk of stream) {
    yield chunk;
    advance(chunk.length);
  }
}

/** A server may have kept the start of a part whose upload was cut off. */
async function isStored(url, part) {
  const { ok, headers } = await fetch(url, {
    method: 'HEAD',
    headers: { 'accept-encoding': 'identity' },
  });
  return ok && Number(headers.get('content-length') ?? part.byteLength) === part.byteLength;
}

try {
  const parts = await file.split(PART_SIZE);
  // An empty file has no parts, but the server must hear of it.
  if (parts.length === 0) parts.push(Object.assign(file.slice(0, 0), { byteLength: 0 }));
  for (const part of parts) {
    const url = `${base}${size}-${mtimeMs}/${part.start}`;
    if (await isStored(url, part)) {
      advance(part.byteLength);
      continue;
    }
    const response = await fetch(url, {
      method: 'PUT',
      headers: { 'content-length': part.byteLength },
      body: counted(part.readableWebStream()),
      duplex: 'half',
      // Without these two, fetch keeps the whole body in memory in case of a redirect.
      redirect: 'error',
      window: null,
    });
    await response.body?.cancel();
    if (!response.ok) throw new Error(`the part at ${part.start} got status ${response.status}`);
  }
  console.log('100%');
} finally {
  await file.close();
}
