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

/** The part of `size` bytes that a `Range` header asks for. It is empty if it lies past the end. */
export function parseRange(header, size) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header ?? '') ?? [];
  if (!first) return last ? { start: Math.max(0, size - last), end: size } : undefined;
  return { start: Math.min(size, first), end: last ? Math.min(size, Number(last) + 1) : size };
}

/** What a good server answers to a `Range` header, as `{ status, headers, body }`. */
export function rangeAnswer(data, header, validators = { etag: '"one"' }) {
  const range = parseRange(header, data.length);
  const headers = { ...validators };
  if (!range) return { status: 200, headers, body: data };
  const body = data.subarray(range.start, range.end);
  const span = body.length > 0 ? `${range.start}-${range.end - 1}` : '*';
  headers['content-range'] = `bytes ${span}/${data.length}`;
  return { status: body.length > 0 ? 206 : 416, headers, body };
}

/** Sends such an answer. A header that is `undefined` is left out, which for the length means chunks. */
export function send(response, { status, headers, body = '' }) {
  const all = Object.entries({ 'content-length': body.length, ...headers });
  response.writeHead(status, Object.fromEntries(all.filter(([, value]) => value !== undefined)));
  response.end(body);
}

/**
 * Serves ranges of `data`, and notes the `requests` and the `bytes`. `change(answer, { number, request,
 * response })` may edit each answer or return another, or return `null` and deal with the response itself.
 */
export async function serveRanges(data, change = () => {}) {
  const server = { requests: [], bytes: 0 };
  server.url = await listen(async (request, response) => {
    const number = server.requests.push(request) - 1;
    const good = rangeAnswer(data, request.headers.range);
    const changed = await change(good, { number, request, response });
    if (changed === null) return;
    server.bytes += (changed ?? good).body?.length ?? 0;
    send(response, changed ?? good);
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
