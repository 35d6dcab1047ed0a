// Serves one file to any number of clients from one fd, with single Range requests.
// Usage: node range-server.js FILE [--small-reads]
import http from 'node:http';
import { pipeline } from 'node:stream';
import { open } from 'fd-slicer-next';

const file = await open(process.argv[2]);
const size = await file.size();
const highWaterMark = process.argv.includes('--small-reads') ? 64 : undefined;

/** A header that is malformed, or names several ranges, may be ignored. */
function parseRange(header = '') {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header) ?? [];
  if (!first) return last ? { start: Math.max(0, size - Number(last)), end: size } : undefined;
  if (last && Number(last) < Number(first)) return undefined;
  // HTTP's last byte is inclusive, and `end` is not.
  return { start: Number(first), end: last ? Math.min(size, Number(last) + 1) : size };
}

const server = http.createServer((request, response) => {
  const range = parseRange(request.headers.range);
  if (range && range.start >= size) {
    return response.writeHead(416, { 'content-range': `bytes */${size}` }).end();
  }
  const { start, end } = range ?? { start: 0, end: size };
  if (range) response.setHeader('content-range', `bytes ${start}-${end - 1}/${size}`);
  response.writeHead(range ? 206 : 200, {
    'accept-ranges': 'bytes',
    'content-length': end - start,
  });
  if (request.method === 'HEAD') return response.end();

  const stream = file.createReadStream({ start, end, highWaterMark, exact: true });
  stream.on('close', () => console.log(`read ${stream.pos - start}, ${file.refCount} open`));
  // This gives backpressure, and destroys the stream if the client goes away.
  pipeline(stream, response, (error) => error && console.error(error.code));
});

server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}/`));
