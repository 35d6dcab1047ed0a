// Downloads a URL in parallel ranges into one file. Usage: node parallel-download.js URL FILE
import { pipeline } from 'node:stream/promises';
import { open } from 'fd-slicer-next';

const RANGES = 4;
const [url, path] = process.argv.slice(2);
const headers = { 'accept-encoding': 'identity' };

async function fetchRange(view) {
  const range = `bytes=${view.start}-${view.end - 1}`;
  const response = await fetch(url, { headers: { ...headers, range } });
  if (response.status !== 206) throw new Error(`status ${response.status}`);
  // Too many bytes are ETOOBIG, and none of them reaches the next range.
  const stream = view.createWriteStream();
  await pipeline(response.body, stream);
  // Too few are no error to a stream, so count them.
  const missing = view.end - view.start - stream.bytesWritten;
  if (missing > 0) throw new Error(`${missing} bytes are missing`);
}

const head = await fetch(url, { method: 'HEAD', headers });
if (!head.ok || !head.headers.has('content-length')) throw new Error('the length is not known');
const size = Number(head.headers.get('content-length'));
const step = Math.ceil(size / RANGES);

const file = await open(path, 'w');
const downloads = [];
for (let start = 0; start < size; start += step) {
  const download = fetchRange(file.slice(start, Math.min(size, start + step))).catch((error) => {
    console.error(`The range at ${start} failed: ${error.code ?? error.message}`);
    process.exitCode = 1;
  });
  downloads.push(download);
}
await Promise.all(downloads);
await file.close();
