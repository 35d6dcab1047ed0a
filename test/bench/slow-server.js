// Serves one file from loopback as a distant server would: it waits 30 ms before each answer, and sends
// 40 MB/s on each response. It tells its parent its URL, and its counts when asked.
import fs from 'node:fs';
import http from 'node:http';
import { parseRange } from '../support/http.js';

const DELAY = 30;
const BYTES_PER_MS = 40_000;
const data = fs.readFileSync(process.argv[2]);
const counts = { requests: 0, bytes: 0 };

function send(response, body) {
  const began = performance.now();
  let sent = 0;
  const more = () => {
    if (response.destroyed) return;
    // The allowance is a millisecond ahead, or the timer would add one to each small answer.
    const allowed = Math.floor((performance.now() - began + 1) * BYTES_PER_MS);
    const part = body.subarray(sent, allowed);
    sent += part.length;
    counts.bytes += part.length;
    if (sent === body.length) return response.end(part);
    response.write(part);
    setTimeout(more, 2);
  };
  more();
}

function answer({ method, headers }, response) {
  const range = parseRange(headers.range, data.length);
  const { start, end } = range ?? { start: 0, end: data.length };
  if (range) response.setHeader('content-range', `bytes ${start}-${end - 1}/${data.length}`);
  response.writeHead(range ? 206 : 200, {
    'accept-ranges': 'bytes',
    'content-length': end - start,
    etag: '"one"',
  });
  if (method === 'HEAD') response.end();
  else send(response, data.subarray(start, end));
}

const server = http.createServer((request, response) => {
  counts.requests++;
  setTimeout(answer, DELAY, request, response);
});
server.listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}/`));
process.on('message', () => process.send(counts)).on('disconnect', () => process.exit());
