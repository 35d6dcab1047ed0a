// A server goes wrong in each way, at each request in turn: once, and from then on.
import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { openUrl } from 'fd-slicer-next/http';
import { KiB, noise, sameBytes } from '../support/data.js';
import { rangeAnswer, serveRanges } from '../support/http.js';
import { readAt } from '../support/manual-reader.js';
import { isLong } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';

const DATA = noise(900 * KiB);
const OTHER = noise(900 * KiB, 1);
const REQUESTS = 5;

const withHeaders = (answer, headers) => ({
  ...answer,
  headers: { ...answer.headers, ...headers },
});
const inChunks = (answer) => withHeaders(answer, { 'content-length': undefined });
const spanOf = ({ headers }) => headers['content-range'].match(/\d+/g).map(Number);
const moved =
  (by, longer = 0) =>
  (answer) => {
    const [first, last] = spanOf(answer);
    return rangeAnswer(DATA, `bytes=${Math.abs(first + by)}-${Math.max(1, last + by + longer)}`);
  };
const labelled = (label) => (answer) =>
  withHeaders(
    { ...answer, body: OTHER.subarray(0, answer.body.length) },
    { 'content-range': label(...spanOf(answer)) },
  );

/** Sends the headers and half of the body, and then does `next`. */
const halfway = (next) => (answer, response) => {
  response.writeHead(answer.status, { ...answer.headers, 'content-length': answer.body.length });
  response.write(answer.body.subarray(0, answer.body.length / 2), () => next(response));
  return null;
};

const hangUp = (response) => void response.socket.destroy();

/** Each has the code that it ends in. Those that may pass are cured by a retry. */
const PASSING = {
  'hangs up': ['ENETWORK', (_answer, response) => hangUp(response) ?? null],
  'cuts a body': ['ENETWORK', halfway(hangUp)],
  'ends its chunks early': [
    'ENETWORK',
    (answer) => inChunks({ ...answer, body: answer.body.subarray(1) }),
  ],
  'says nothing': ['ETIMEDOUT', () => null],
  'stalls in a body': ['ETIMEDOUT', halfway(() => {})],
  ...Object.fromEntries(
    [408, 429, 503].map((status) => [
      `answers ${status}`,
      ['EHTTPSTATUS', (answer) => ({ ...answer, status })],
    ]),
  ),
};

const LASTING = {
  ...Object.fromEntries(
    [204, 302, 304, 403, 404, 501].map((status) => [
      `answers ${status}`,
      ['EHTTPSTATUS', () => ({ status })],
    ]),
  ),
  'sends the whole object': ['ENORANGES', () => rangeAnswer(DATA, undefined)],
  'sends the whole object in chunks': ['ENORANGES', () => inChunks(rangeAnswer(DATA, undefined))],
  'sends the range as 200': ['ENORANGES', (answer) => ({ ...answer, status: 200 })],
  'sends the whole object as the range': ['EBADRESPONSE', (answer) => ({ ...answer, body: DATA })],
  'sends the whole object as the range, in chunks': [
    'EBADRESPONSE',
    (answer) => inChunks({ ...answer, body: DATA }),
  ],
  'sends a byte too many': [
    'EBADRESPONSE',
    (answer) => inChunks({ ...answer, body: Buffer.concat([Buffer.of(0), answer.body]) }),
  ],
  'states a shorter length': [
    'EBADRESPONSE',
    (answer) => ({ ...answer, body: answer.body.subarray(1) }),
  ],
  'sends an earlier range': ['EBADRESPONSE', moved(-1, 1)],
  'sends a later range': ['EBADRESPONSE', moved(1)],
  'sends a longer range': ['EBADRESPONSE', moved(0, 1)],
  'names another start': ['EBADRESPONSE', labelled((a, b, size) => `bytes ${a + 1}-${b}/${size}`)],
  'sends no Content-Range': ['EBADRESPONSE', labelled(() => undefined)],
  'counts in another unit': ['EBADRESPONSE', labelled((a, b, size) => `items ${a}-${b}/${size}`)],
  'turns the range around': [
    'EBADRESPONSE',
    labelled((a, b, size) => `bytes ${b + 1}-${a}/${size}`),
  ],
  'names a range past the size': ['EBADRESPONSE', labelled((a, b) => `bytes ${a}-${b}/${b}`)],
  'names a size that is no safe integer': [
    'EBADRESPONSE',
    labelled((a, b) => `bytes ${a}-${b}/${2n ** 60n}`),
  ],
  'compresses the range': [
    'EBADRESPONSE',
    (answer) =>
      inChunks(
        withHeaders(
          { ...answer, body: gzipSync(OTHER.subarray(0, answer.body.length)) },
          { 'content-encoding': 'gzip' },
        ),
      ),
  ],
};

/** At the opening these would just be another object. */
const CHANGES = {
  'has another version': (_answer, _response, { headers }) =>
    rangeAnswer(OTHER, headers.range, { etag: '"two"' }),
  'has another version, and no ETag': (_answer, _response, { headers }) =>
    rangeAnswer(OTHER, headers.range, {}),
  'has another size': (_answer, _response, { headers }) =>
    rangeAnswer(OTHER.subarray(1), headers.range),
  'sends the whole of another version': () => rangeAnswer(OTHER, undefined, { etag: '"two"' }),
  'answers 412': () => ({ status: 412 }),
  'answers 416': () => ({ status: 416 }),
};

/** Opens, makes a small read, and streams the rest. Every byte that comes must be right. */
async function run(misbehave, isHit, timeout) {
  const server = await serveRanges(DATA, (answer, { number, request, response }) =>
    isHit(number) ? misbehave(answer, response, request) : answer,
  );
  const error = await (async () => {
    const slicer = await openUrl(server.url, { retries: 1, timeout });
    try {
      sameBytes(await readAt(slicer, 100 * KiB, 9), DATA.subarray(100 * KiB, 100 * KiB + 9));
      let at = 200 * KiB;
      for await (const chunk of slicer.createReadStream({ start: at })) {
        sameBytes(chunk, DATA.subarray(at, at + chunk.length));
        at += chunk.length;
      }
      assert.equal(at, DATA.length);
    } finally {
      await slicer.close();
    }
  })().catch((failure) => failure);
  if (error?.code === 'ERR_ASSERTION') throw error;
  return { code: error?.code, requests: server.requests.length };
}

/** Calls `check(number, once, always)` with the outcomes for each request from the `first` on. */
function sweep(misbehave, first, timeout, check) {
  const numbers = [...Array(REQUESTS - 1).keys()].slice(first);
  return Promise.all(
    numbers.map(async (number) => {
      const hits = [(each) => each === number, (each) => each >= number];
      check(number, ...(await Promise.all(hits.map((isHit) => run(misbehave, isHit, timeout)))));
    }),
  );
}

test('the program makes as many requests as are swept', async () => {
  const { code, requests } = await run(assert.fail, () => false);
  assert.ok(!code && requests >= REQUESTS - 1 && requests <= REQUESTS, `${requests} requests`);
});

for (const [fault, [code, misbehave]] of Object.entries(PASSING)) {
  test(`a server that ${fault} is asked again, and then it is ${code}`, () =>
    sweep(
      misbehave,
      0,
      code === 'ETIMEDOUT' ? (isLong ? 1500 : 700) : undefined,
      (number, once, always) =>
        assert.deepEqual([once.code, always.code], [undefined, code], `request ${number}`),
    ));
}

/** From this request on, the stream prefetches. A prefetch that fails once is made again. */
const FIRST_PREFETCH = 3;

for (const [fault, [code, misbehave]] of Object.entries(LASTING)) {
  test(`a server that ${fault} gives ${code}, and no wrong byte`, () =>
    sweep(misbehave, 0, undefined, (number, once, always) => {
      // The opening has a second way to ask.
      const mustFail = number > 0 && number < FIRST_PREFETCH;
      if (mustFail || once.code) assert.equal(once.code, code, `request ${number}`);
      assert.equal(always.code, code, `from request ${number}`);
    }));
}

for (const [fault, misbehave] of Object.entries(CHANGES)) {
  test(`a server that ${fault} gives ECHANGED, and no wrong byte`, () =>
    sweep(misbehave, 1, undefined, (number, once, always) => {
      if (number < FIRST_PREFETCH || once.code)
        assert.equal(once.code, 'ECHANGED', `request ${number}`);
      assert.equal(always.code, 'ECHANGED', `from request ${number}`);
    }));
}

const AFTER_OPENING = [
  ...Object.entries(LASTING),
  ...Object.entries(CHANGES).map(([fault, misbehave]) => [fault, ['ECHANGED', misbehave]]),
];

for (const [index, [fault, [expected, misbehave]]] of AFTER_OPENING.entries()) {
  // A short run gives each fault to one reader, in turn.
  for (const { name, open } of isLong ? READERS : [READERS[index % READERS.length]]) {
    test(`a server that ${fault} gives ${name} ${expected}, and no wrong byte`, async () => {
      const [start, end] = [100 * KiB, 700 * KiB];
      for (const isView of [false, true]) {
        // The server goes wrong from the first request for the range, or from its middle on.
        for (const goodUpTo of [0, 400 * KiB]) {
          let isOpen = false;
          const server = await serveRanges(DATA, (answer, { request, response }) =>
            isOpen && spanOf(answer)[1] >= goodUpTo ? misbehave(answer, response, request) : answer,
          );
          const slicer = await openUrl(server.url, { retries: 1 });
          isOpen = true;
          const reading = isView ? open(slicer.slice(start, end)) : open(slicer, { start, end });
          const { bytes, code } = await drain(reading);
          await slicer.close();
          assert.equal(code, expected, `view ${isView}, good up to ${goodUpTo}: ${code}`);
          sameBytes(bytes, DATA.subarray(start, start + bytes.length));
        }
      }
    });
  }
}
