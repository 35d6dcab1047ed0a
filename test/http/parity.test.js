// Where a plain `fetch` gives the object, and the server has ranges in any usable way, openUrl() reads it.
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { openUrl } from 'fd-slicer-next/http';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { collect } from '../support/events.js';
import {
  hangUp,
  inChunks,
  networkError,
  parseRange,
  rangeAnswer,
  serveRanges,
  serveRaw,
  spyOnPauses,
  withHeaders,
} from '../support/http.js';
import { readAt } from '../support/manual-reader.js';
import { isLong, isNode, nodeMajor } from '../support/programs.js';

const DATA = noise(5 * MiB);
/** The opening asks for the last 69 KiB, and a range's first request is for 1 MiB. */
const SIZES = [0, 1, 2, 69 * KiB + 1, 200 * KiB, ...(isLong ? [69 * KiB, 2500 * KiB] : [])];
const DATE = 'Wed, 01 Jan 2025 00:00:00 GMT';

const isSuffix = ({ headers }) => /=-/.test(headers.range);
const whole = (data) => rangeAnswer(data, undefined);
const redirect = (location) => ({ status: 302, headers: { location } });
const refusingSuffix =
  (status) =>
  (_answer, { request }) =>
    isSuffix(request) && { status };
const tagging =
  (validators) =>
  (_answer, { request, data }) =>
    request.headers['if-match']
      ? { status: 412 }
      : rangeAnswer(data, request.headers.range, validators);
const relabelling = (pattern, replacement) => (answer) =>
  answer.status !== 206
    ? answer
    : withHeaders(answer, {
        'content-range': answer.headers['content-range'].replace(pattern, replacement),
      });
const withoutSize = relabelling(/\d+$/, '*');

function signingForOneRange(answer, { request }) {
  const signed = `/signed?range=${encodeURIComponent(request.headers.range)}`;
  if (request.url === '/') return redirect(signed);
  return request.url === signed ? answer : { status: 403 };
}

/** A response takes its connection for a while, so that parallel requests meet. */
const limitingConnections =
  (limit, refuse) =>
  async (answer, { response, state }) => {
    state.open ??= 0;
    if (state.open >= limit) return refuse(response);
    state.open++;
    response.once('close', () => state.open--);
    await sleep(5);
    return answer;
  };
const REFUSALS = {
  ...Object.fromEntries([503, 429, 403].map((status) => [status, () => ({ status })])),
  'a reset': hangUp,
};

/** The global `fetch`, with each body replaced by what `wrap` makes of it. */
const wrappingBodies = (wrap) => async (url, init) => {
  const { status, headers, body } = await fetch(url, init);
  return { status, headers, body: body && wrap(body) };
};

/**
 * A row is a function that changes a good answer, or else returns `false`. Or it is an object with:
 * - `change`, that function, whose `state` lasts as long as the server;
 * - `serve`, the kind of server, and `fetch`, the caller's own;
 * - `needsRetries`, if the row can't be read with `retries: 0` as well;
 * - `mostRequests` for one read of the object, which is then large enough for parallel requests;
 * - `keepsTime`, if the pauses between retries must have their true length;
 * - `failsFetchAt`, a size at which even a plain `fetch` fails, or `mayFailFetch` in this runtime.
 */
const SERVERS = {
  'is plain': () => false,

  // Suffix ranges, and the first byte
  ...Object.fromEntries(
    [400, 404, 405, 416, 500, 501].map((n) => [`answers a suffix with ${n}`, refusingSuffix(n)]),
  ),
  'ignores a suffix': (_answer, { request, data }) => isSuffix(request) && whole(data),
  'closes the connection at a suffix': (_answer, { request, response }) =>
    isSuffix(request) && hangUp(response),
  'takes a suffix for the first bytes': (_answer, { request, data }) =>
    isSuffix(request) && rangeAnswer(data, request.headers.range.replace('=-', '=0-')),
  'takes a missing start for 0 and an end of 0 for none, as sirv does': (
    _answer,
    { request, data },
  ) => rangeAnswer(data, request.headers.range?.replace('=-', '=0-').replace(/-0$/, '-')),
  'ignores a suffix and bytes=0-0, as BusyBox does': (_answer, { request, data }) =>
    /=(-|0-0$)/.test(request.headers.range) && whole(data),
  'answers a suffix with Content-Length: NaN, as Azurite does': {
    serve: serveRaw,
    change: (_answer, { request, data }) =>
      isSuffix(request) && {
        status: 206,
        headers: { 'content-length': 'NaN', 'content-range': `bytes NaN-70656/${data.length}` },
      },
  },

  // The ends of the object
  'answers a range that covers all with 200': (answer, { data }) =>
    answer.body.length === data.length && whole(data),
  'gives no size with its 416': (answer) => answer.status === 416 && { status: 416 },
  'answers anything for an empty object with 416': {
    failsFetchAt: 0,
    change: (_answer, { data }) => data.length === 0 && { status: 416 },
  },
  'calls an empty object the range 0--1': (answer) =>
    answer.status === 416 && { status: 206, headers: { 'content-range': 'bytes 0--1/0' } },
  'refuses a range that reaches past either end': (_answer, { request, data }) =>
    Number(/\d+$/.exec(request.headers.range)?.[0]) >= data.length && { status: 416 },

  // Content-Range
  'names no size in Content-Range': withoutSize,
  'names no size in Content-Range, and no length for a plain GET': (answer) =>
    inChunks(withoutSize(answer)),
  'names no unit in Content-Range': relabelling('bytes ', ''),
  'writes bytes= in Content-Range': relabelling('bytes ', 'bytes='),
  "ignores a range's end": (_answer, { request, data }) =>
    rangeAnswer(data, request.headers.range?.replace(/(\d)-\d+$/, '$1-')),
  "ignores a suffix and a range's end": (_answer, { request, data }) =>
    isSuffix(request) ? whole(data) : rangeAnswer(data, request.headers.range?.replace(/\d+$/, '')),
  'sends at most 50,000 bytes': (answer, { request, data }) => {
    if (answer.status !== 206 || answer.body.length <= 50_000) return false;
    const { start } = parseRange(request.headers.range, data.length);
    return rangeAnswer(data, `bytes=${start}-${start + 49_999}`);
  },
  'sends a 200 amid its 206s': {
    needsRetries: true,
    change: (_answer, { number, data }) => number % 3 === 2 && whole(data),
  },

  // Bodies
  'sends chunks': inChunks,
  'ends each body by closing the connection': { serve: serveRaw, change: inChunks },
  ...Object.fromEntries(
    ['UTF-8', 'identity', 'aws-chunked'].map((coding) => [
      `says Content-Encoding: ${coding}`,
      (answer) => withHeaders(answer, { 'content-encoding': coding }),
    ]),
  ),
  'compresses the whole object for a client that accepts gzip': (_answer, { request, data }) =>
    /gzip/.test(request.headers['accept-encoding']) && {
      status: 200,
      headers: { 'content-encoding': 'gzip' },
      body: gzipSync(data, { level: 0 }),
    },

  // Validators
  'answers 412 to any If-Match': tagging({ etag: '"one"' }),
  'has a weak ETag': tagging({ etag: 'W/"one"' }),
  'has an ETag without quotes': tagging({ etag: '0x8DB' }),
  'has only a date': tagging({ 'last-modified': DATE }),
  'has no validator': tagging({}),
  'weakens its ETag after the opening': (answer, { request }) =>
    !isSuffix(request) && withHeaders(answer, { etag: 'W/"one"' }),
  'has one ETag, and another date on each replica': (answer, { number }) =>
    withHeaders(answer, { 'last-modified': new Date(number * 1000).toUTCString() }),

  // Redirects
  'redirects to a Location in raw UTF-8': {
    mayFailFetch: !isNode || nodeMajor < 20,
    serve: serveRaw,
    change(answer, { request }) {
      if (request.url === '/') return redirect(Buffer.from('/données.zip').toString('latin1'));
      return request.url === '/donn%C3%A9es.zip' ? answer : { status: 404 };
    },
  },
  'redirects to a target that is signed for one range': signingForOneRange,
  'redirects to a target that is good for one request'(answer, { number, request, state }) {
    state.tickets ??= new Set();
    if (request.url !== '/') return state.tickets.delete(request.url) ? answer : { status: 410 };
    state.tickets.add(`/${number}`);
    return redirect(`/${number}`);
  },

  // Limits
  ...Object.fromEntries(
    [1, 2].flatMap((limit) =>
      Object.entries(REFUSALS).map(([name, refuse]) => [
        `allows ${limit} at a time, and refuses more with ${name}`,
        { needsRetries: true, mostRequests: 16, change: limitingConnections(limit, refuse) },
      ]),
    ),
  ),
  'allows 10 requests a second': {
    needsRetries: true,
    keepsTime: true,
    mostRequests: 16,
    change(_answer, { state }) {
      if (performance.now() < state.next) return { status: 429 };
      state.next = performance.now() + 100;
    },
  },
  'serves one connection at a time, and lets the others wait': {
    serve: serveRaw,
    mostRequests: 16,
  },

  // The caller's own `fetch`
  'is behind a fetch whose web streams are not async iterable': {
    fetch: wrappingBodies((body) => ({ getReader: () => body.getReader() })),
  },
  "is behind a fetch that gives Node's streams": {
    fetch: wrappingBodies((body) => Readable.from(body)),
  },
  'is behind a fetch that gives empty chunks too': {
    fetch: wrappingBodies(async function* (body) {
      for await (const chunk of body) yield* [new Uint8Array(0), chunk, new Uint8Array(0)];
    }),
  },
  ...Object.fromEntries(
    Object.entries({ 'a length': () => false, 'no length': inChunks }).map(([name, change]) => [
      `states ${name}, behind a fetch that reuses its chunk's memory`,
      { change, fetch: wrappingBodies(throughOneBuffer) },
    ]),
  ),
  'is behind a fetch that follows redirects itself': {
    change: signingForOneRange,
    fetch: (url, init) => fetch(url, { ...init, redirect: 'follow' }),
  },
  'is behind a fetch that passes on only the headers': {
    fetch: (url, init) => fetch(url, { headers: init?.headers }),
  },
};

async function* throughOneBuffer(body) {
  const memory = new Uint8Array(10_007);
  for await (const chunk of body) {
    for (let at = 0; at < chunk.length; at += memory.length - 7) {
      const part = chunk.subarray(at, at + memory.length - 7);
      memory.set(part, 7);
      yield memory.subarray(7, 7 + part.length);
      memory.fill(0);
    }
  }
}

async function plainGet(send, url) {
  const { status, body } = await send(url);
  const reader = body?.getReader?.();
  const chunks = reader ? { [Symbol.asyncIterator]: () => ({ next: () => reader.read() }) } : body;
  return { status, bytes: await collect(chunks ?? []) };
}

/** Each is the options, the way to read, and how many bytes that reads. */
const READS = {
  'a stream': [{}, (slicer) => collect(slicer.createReadStream())],
  'bytes()': [{}, (slicer) => slicer.bytes()],
  'the first byte': [{ readAhead: false }, (slicer) => readAt(slicer, 0, 1), 1],
};
const WITHOUT_RETRIES = { 'bytes() without retries': [{ retries: 0 }, (slicer) => slicer.bytes()] };

async function compare(row, size) {
  const { serve = serveRanges, change, fetch: own, mostRequests = Infinity } = row;
  const [data, state] = [DATA.subarray(0, size), {}];
  const server = await serve(data, async (answer, context) => {
    const changed = await change?.(answer, { ...context, data, state });
    return changed === false ? answer : changed;
  });
  if (!row.mayFailFetch) {
    const plain = await plainGet(own ?? fetch, server.url);
    assert.equal(plain.status === 200, size !== row.failsFetchAt, `fetch got ${plain.status}`);
    sameBytes(plain.bytes, data, `fetch of ${size}:`);
  }
  const reads = { ...READS, ...(!row.needsRetries && WITHOUT_RETRIES) };
  for (const [name, [options, read, length]] of Object.entries(reads)) {
    const before = server.requests.length;
    const slicer = await openUrl(server.url, { fetch: own, ...options });
    assert.equal(await slicer.size(), size);
    sameBytes(await read(slicer), data.subarray(0, length), `${name} of ${size}:`);
    await slicer.close();
    const count = server.requests.length - before;
    assert.ok(count <= mostRequests, `${name} of ${size} took ${count} requests`);
  }
}

describe('fetch and openUrl() both read a server that', () => {
  for (const [habit, given] of Object.entries(SERVERS)) {
    const row = typeof given === 'function' ? { change: given } : given;
    test(habit, async () => {
      if (!row.keepsTime) spyOnPauses();
      const sizes = row.mostRequests ? [0, 1, 2, DATA.length] : SIZES;
      await Promise.all(sizes.map((size) => compare(row, size)));
    });
  }
});

test('a redirect that is signed for one range costs sequential reads one 403 at most', async () => {
  let refusals = 0;
  const { url } = await serveRanges(DATA, (good, context) => {
    const answer = signingForOneRange(good, context);
    if (answer.status === 403) refusals++;
    return answer;
  });
  const slicer = await openUrl(url, { readAhead: false });
  for (let at = 0; at < 5 * MiB; at += MiB / 2) {
    sameBytes(await readAt(slicer, at, 9), DATA.subarray(at, at + 9));
  }
  assert.ok(refusals <= 1, `${refusals} refusals`);
});

describe('where fetch fails too, openUrl() says why and does not retry:', () => {
  const rejecting = (error) => () => Promise.reject(error);
  const failed = (cause) => rejecting(new TypeError('fetch failed', { cause }));
  const answering = (status) => async () => ({ status, headers: new Headers(), body: null });
  const FAILURES = {
    ...Object.fromEntries(
      [
        'DEPTH_ZERO_SELF_SIGNED_CERT',
        'CERT_HAS_EXPIRED',
        'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
        'ERR_TLS_CERT_ALTNAME_INVALID',
      ].map((code) => [
        `a certificate that gives ${code}`,
        [() => networkError(code), { code: 'ENETWORK', message: new RegExp(code) }],
      ]),
    ),
    'a bad certificate in Deno': [
      rejecting(new TypeError('client error (Connect): invalid peer certificate: UnknownIssuer')),
      { code: 'ENETWORK', message: /certificate/ },
    ],
    "a 407 that Node's fetch hides": [failed(new Error()), { message: /proxy.*407|407.*proxy/ }],
    'a 407 to a tunnel': [
      failed(new Error('Proxy response (407) !== 200 when HTTP Tunneling')),
      { message: /proxy.*407|407.*proxy/ },
    ],
    'a 403 to a tunnel': [
      failed(new Error('Proxy response (403) !== 200 when HTTP Tunneling')),
      { code: 'ENETWORK', status: 403, message: /proxy.*403/ },
    ],
    'a 407 that fetch returns': [answering(407), { status: 407, message: /proxy/ }],
    'a redirect that fetch makes opaque': [
      answering(0),
      { code: 'EBADRESPONSE', message: /redirect/ },
    ],
  };
  for (const [name, [send, expected]] of Object.entries(FAILURES)) {
    test(name, async () => {
      spyOnPauses();
      let requests = 0;
      const counting = () => ++requests && send();
      await assert.rejects(openUrl('https://127.0.0.1/', { fetch: counting }), expected);
      assert.equal(requests, 1);
    });
  }

  test('a 407 through the global fetch', async () => {
    spyOnPauses();
    const server = await serveRanges(DATA, () => ({ status: 407 }));
    await assert.rejects(openUrl(server.url), { message: /proxy/ });
    assert.equal(server.requests.length, 1);
  });
});
