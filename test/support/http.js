import http from 'node:http';
import net from 'node:net';
import { defer } from './cleanup.js';
import { collect, event } from './events.js';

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

export const withHeaders = (answer, headers) => ({
  ...answer,
  headers: { ...answer.headers, ...headers },
});
export const inChunks = (answer) => withHeaders(answer, { 'content-length': undefined });

/** Sends an answer's headers and the first `count` bytes of its body, and then calls `next`. */
export function sendPart(response, { status, headers, body }, count, next) {
  response.writeHead(status, { ...headers, 'content-length': body.length }).flushHeaders();
  if (count > 0) response.write(body.subarray(0, count), () => next?.());
  else next?.();
  return null;
}

export function hangUp(response) {
  response.socket.destroy();
  return null;
}

/**
 * Like `serveRanges()`, for what `node:http` won't send. It writes a header's characters as single
 * bytes, and serves one connection at a time, which it closes after one response.
 */
export async function serveRaw(data, change = () => {}) {
  const server = { requests: [] };
  let queue = Promise.resolve();
  const respond = async (socket, head, closed) => {
    const [line, ...fields] = head.trim().split('\r\n');
    const pairs = fields.map((field) => field.split(': '));
    const asked = Object.fromEntries(pairs.map(([name, value]) => [name.toLowerCase(), value]));
    const request = { url: line.split(' ')[1], headers: asked };
    const number = server.requests.push(request) - 1;
    const good = rangeAnswer(data, asked.range);
    const { status, headers, body = '' } = (await change(good, { number, request })) ?? good;
    const lines = Object.entries({ 'content-length': body.length, connection: 'close', ...headers })
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => `${name}: ${value}\r\n`);
    const start = Buffer.from(`HTTP/1.1 ${status} Status\r\n${lines.join('')}\r\n`, 'latin1');
    socket.end(Buffer.concat([start, Buffer.from(body)]));
    await closed;
  };
  const sockets = [];
  const listener = net.createServer((socket) => {
    const closed = event(socket, 'close');
    let head = '';
    sockets.push(socket.on('error', () => {}));
    socket.on('data', (bytes) => {
      head += bytes.toString('latin1');
      if (head.endsWith('\r\n\r\n')) queue = queue.then(() => respond(socket, head, closed));
    });
  });
  await new Promise((resolve) => listener.listen(0, '127.0.0.1', resolve));
  defer(() => {
    for (const socket of sockets) socket.destroy();
    listener.close();
  });
  return Object.assign(server, { url: `http://127.0.0.1:${listener.address().port}/` });
}

/**
 * Like `serveRanges()`, as a mock `fetch`. No socket buffers lie in between, so `bytes` and the set of
 * `open` requests are exact, and only a wait that the test has asked for can time out.
 *
 * A request has the `start` and `end` of its range. `change` may throw, as `fetch` does. An answer with
 * `stopsAfter` sends that many bytes, and then waits for `goesOn()`. If that rejects, the body is cut.
 */
export function mockRanges(data, change = () => {}) {
  const server = { url: 'http://127.0.0.1/', requests: [], open: new Set(), bytes: 0 };
  const streamOf = ({ body, stopsAfter = Infinity, goesOn }, close) => {
    let sent = 0;
    const pull = async (controller) => {
      if (sent === stopsAfter) await goesOn();
      const end = Math.min(body.length, sent + 50_000, sent < stopsAfter ? stopsAfter : Infinity);
      if (end > sent) controller.enqueue(body.subarray(sent, end));
      server.bytes += end - sent;
      sent = end;
      if (sent < body.length) return;
      close();
      controller.close();
    };
    const source = { pull: (controller) => pull(controller).catch(closing(close)), cancel: close };
    return new ReadableStream(source, { highWaterMark: 0 });
  };
  server.fetch = async (_url, { headers: asked, signal }) => {
    const request = { headers: asked, ...parseRange(asked.range, data.length) };
    const number = server.requests.push(request) - 1;
    const close = () => void server.open.delete(request);
    server.open.add(request);
    signal.addEventListener('abort', close);
    const good = rangeAnswer(data, asked.range);
    const changed = await (async () => change(good, { number, request }))().catch(closing(close));
    const answer = { body: Buffer.alloc(0), ...(changed ?? good) };
    const all = Object.entries({ 'content-length': answer.body.length, ...answer.headers });
    const headers = new Headers(all.filter(([, value]) => value !== undefined));
    return { status: answer.status, headers, body: streamOf(answer, close) };
  };
  return server;
}

const closing = (close) => (error) => {
  close();
  throw error;
};

/** Rejects as Node's `fetch` does. */
export const networkError = (code = 'ECONNRESET') =>
  Promise.reject(new TypeError('fetch failed', { cause: Object.assign(new Error(), { code }) }));
export const never = () => new Promise(() => {});

/** Answers for `mockRanges()`. */
export const cutAfter = (answer, count) => ({ ...answer, stopsAfter: count, goesOn: networkError });
export const heldAfter = (answer, count, goesOn = never) => ({
  ...answer,
  stopsAfter: count,
  goesOn,
});

/** Replaces `setTimeout` for the rest of the test. `replacement` gets the real one before its arguments. */
export function stubTimers(replacement) {
  const real = globalThis.setTimeout;
  globalThis.setTimeout = (...args) => replacement(real, ...args);
  defer(() => {
    globalThis.setTimeout = real;
  });
}

/** Makes each pause between retries short, and notes the lengths of those that have run out. */
export function spyOnPauses() {
  const pauses = [];
  stubTimers((real, callback, time, ...rest) => {
    const isPause = /\bpause\b/.test(new Error().stack.split('\n', 7).join());
    return isPause ? real(() => pauses.push(time) && callback(), 1) : real(callback, time, ...rest);
  });
  return pauses;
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
