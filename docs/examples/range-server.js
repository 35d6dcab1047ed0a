// Serves one file to any number of clients from one fd, with single Range requests. A client that
// resumes with If-Range or If-Match doesn't join two versions, even if the file is edited in place.
// An edit during a response cuts that response off, unless it keeps both the size and the mtime.
// Usage: node range-server.js FILE [--small-reads]
// --small-reads reads 64 bytes at a time, which makes backpressure and aborts easy to watch.
import { fstatSync } from 'node:fs';
import http from 'node:http';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createFromFd, open } from 'fd-slicer-next';

/** The most milliseconds between two ticks of the file system's clock. FAT needs 2000. */
const CLOCK_TICK = 20;

const [path, flag] = process.argv.slice(2);
if (!path) throw new Error('Usage: node range-server.js FILE [--small-reads]');
const highWaterMark = flag === '--small-reads' ? 64 : undefined;
const { fd } = await open(path);

let latest;

/** Each version of the file has an ETag, and a slicer whose streams fail once it is outdated. */
async function currentVersion() {
  // The slicer is made first, so that an edit between these two lines fails its streams.
  const file = createFromFd(fd, { detectChanges: true });
  // Programs can put the modification time back, but not `ctime`.
  const { ino, size, mtimeMs, ctimeMs } = fstatSync(fd);
  const etag = `"${[ino, size, mtimeMs, ctimeMs].join('-')}"`;
  // A second edit within the same tick would keep the ETag, so reading waits for the next tick.
  if (etag !== latest?.etag) latest = { etag, ready: sleep(CLOCK_TICK, { file, size, etag }) };
  return latest.ready;
}

/** A header that is malformed, or names several ranges, may be ignored. */
function parseRange(header, size) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header) ?? [];
  if (!first) return last ? { start: Math.max(0, size - Number(last)), end: size } : undefined;
  if (last && Number(last) < Number(first)) return undefined;
  // HTTP's last byte is inclusive, and `end` is not.
  return { start: Number(first), end: last ? Math.min(size, Number(last) + 1) : size };
}

async function serve({ method, headers }, response) {
  if (!['GET', 'HEAD'].includes(method)) {
    return response.writeHead(405, { allow: 'GET, HEAD' }).end();
  }
  const { file, size, etag } = await currentVersion();
  response.setHeader('etag', etag);
  const { 'if-match': ifMatch = '*', 'if-range': ifRange = etag } = headers;
  if (ifMatch !== '*' && !ifMatch.split(/\s*,\s*/).includes(etag)) {
    return response.writeHead(412).end();
  }

  // Unless If-Range is exactly the current ETag, Range is ignored and the whole file is sent.
  const range = ifRange === etag ? parseRange(headers.range, size) : undefined;
  if (range && range.start >= size) {
    return response.writeHead(416, { 'content-range': `bytes */${size}` }).end();
  }
  const { start, end } = range ?? { start: 0, end: size };
  if (range) response.setHeader('content-range', `bytes ${start}-${end - 1}/${size}`);
  response.writeHead(range ? 206 : 200, {
    'accept-ranges': 'bytes',
    'content-length': end - start,
  });
  if (method === 'HEAD') return response.end();

  const stream = file.slice(start, end, { exact: true }).createReadStream({ highWaterMark });
  stream.on('close', () => console.log(`read ${stream.pos}, ${file.refCount} open`));
  // This gives backpressure, and destroys the stream if the client goes away. If the stream fails,
  // it cuts the connection, so the client can tell that the body is incomplete.
  pipeline(stream, response, (error) => {
    if (error) console.error(error.code);
    if (error?.code === 'ECHANGED') latest = undefined;
  });
}

const server = http.createServer((request, response) => {
  serve(request, response).catch((error) => {
    console.error(error);
    response.destroy();
  });
});
// A client that has stopped reading would otherwise keep its stream for ever.
server.setTimeout(60_000);
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}/`));
