// Uploads a file in parts with fetch, and shows the progress. Run it again after a failure, and it
// sends only the parts that the server lacks. The server answers PUT and HEAD for each part's URL.
// Usage: node resumable-upload.js FILE URL
import { stat } from 'node:fs/promises';
import { open } from 'fd-slicer-next';

const PART_SIZE = 4 * 1024 * 1024;

const [path, base] = process.argv.slice(2);
const file = await open(path, 'r', { detectChanges: true });
// The version is in each URL, so the parts of an edited file never join those of an earlier run.
const { size, mtimeMs } = await stat(path);

let [done, shown] = [0, 0];
function advance(length) {
  done += length;
  const percent = Math.floor((100 * done) / size);
  if (percent > shown) console.log(`${percent}%`);
  shown = percent;
}

async function* counted(stream) {
  for await (const chunk of stream) {
    yield chunk;
    advance(chunk.length);
  }
}

try {
  for (const part of await file.split(PART_SIZE)) {
    const url = `${base}${size}-${mtimeMs}/${part.start}`;
    if ((await fetch(url, { method: 'HEAD' })).ok) {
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
} finally {
  await file.close();
}
