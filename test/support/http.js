import http from 'node:http';
import { defer } from './cleanup.js';
import { collect } from './events.js';

/** Listens on loopback for the rest of the test, and resolves to the URL. */
export async function listen(handler) {
  const server = http.createServer(handler);
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  defer(() => {
    server.closeAllConnections();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}/`;
}

export function request(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const outgoing = http.request(url, { agent: false, ...options }, (response) => {
      const { statusCode: status, headers } = response;
      collect(response).then((bytes) => resolve({ status, headers, body: bytes }), reject);
    });
    outgoing.on('error', reject).end(body);
  });
}

/** Serves single ranges of `data`, each after `delay` ms. It counts the `requests` and the `bytes`. */
export async function serveRanges(data, delay = 0) {
  const server = { requests: 0, bytes: 0 };
  server.url = await listen(({ headers }, response) => {
    const [first, last] = headers.range.match(/\d+/g).map(Number);
    const body = data.subarray(first, last + 1);
    server.requests++;
    server.bytes += body.length;
    const answer = () => response.writeHead(206, { 'content-length': body.length }).end(body);
    if (delay) setTimeout(answer, delay);
    else answer();
  });
  return server;
}

export const rangeHeader = (position, length) => ({
  range: `bytes=${position}-${position + length - 1}`,
});

/** Request options for a multipart form. Buffers are sent as files. */
export function form(fields) {
  const boundary = 'a-boundary-that-no-data-holds';
  const parts = fields.flatMap(([name, value]) => {
    const file = Buffer.isBuffer(value) ? `; filename="${name}.bin"` : '';
    const head = `--${boundary}\r\nContent-Disposition: form-data; name="${name}"${file}\r\n\r\n`;
    return [head, value, '\r\n'];
  });
  return {
    method: 'POST',
    headers: {
      'content-type': `multipart/form-data; boundary=${boundary}`,
      connection: 'keep-alive',
    },
    body: Buffer.concat([...parts, `--${boundary}--\r\n`].map((part) => Buffer.from(part))),
  };
}
