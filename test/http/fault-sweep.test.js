// A server goes wrong in each way, at each request in turn: once, and from then on.
import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { openUrl } from 'fd-slicer-next/http';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { turn, until } from '../support/events.js';
import {
  cutAfter,
  hangUp,
  heldAfter,
  inChunks,
  mockRanges,
  never,
  rangeAnswer,
  sendPart,
  serveRanges,
  spyOnPauses,
  withHeaders,
} from '../support/http.js';
import { readAt } from '../support/manual-reader.js';
import { isLong } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';

const DATA = noise(5 * MiB);
const OTHER = noise(5 * MiB, 1);
/** The opening, a small read, and three for a stream that starts here. */
const REQUESTS = 5;
const STREAM_START = DATA.length - 2300 * KiB;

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

/**
 * Each has the code that it ends in. The transient ones are cured by a retry. A body that always lacks
 * its end is resumed until one byte is left, and that byte never comes.
 */
const PASSING = {
  'closes the connection': ['ENETWORK', (_answer, response) => hangUp(response)],
  'cuts a body': [
    'ENETWORK',
    (answer, response) =>
      sendPart(response, answer, answer.body.length >> 1, () => hangUp(response)),
  ],
  'leaves out the first byte of its chunks': [
    'ENETWORK',
    (answer) => inChunks({ ...answer, body: answer.body.subarray(1) }),
  ],
  'ends its chunks early': [
    'ENETWORK',
    (answer) => inChunks({ ...answer, body: answer.body.subarray(0, -1) }),
  ],
  'says nothing': ['ETIMEDOUT', (_answer, response) => (response ? null : never())],
  'stalls in a body': [
    'ETIMEDOUT',
    (answer, response) =>
      response
        ? sendPart(response, answer, answer.body.length - 1)
        : heldAfter(answer, answer.body.length >> 1),
  ],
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
          { ...answer, body: gzipSync(OTHER.subarray(0, answer.body.length), { level: 0 }) },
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
  // Sockets need a long timeout on a busy machine, so a short run sweeps the stalls with the mock.
  const serve = timeout && !isLong ? mockRanges : serveRanges;
  const server = await serve(DATA, (answer, { number, request, response }) =>
    isHit(number) ? misbehave(answer, response, request) : answer,
  );
  const error = await (async () => {
    const slicer = await openUrl(server.url, { fetch: server.fetch, retries: 1, timeout });
    try {
      sameBytes(await readAt(slicer, 100 * KiB, 9), DATA.subarray(100 * KiB, 100 * KiB + 9));
      let at = STREAM_START;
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
  spyOnPauses();
  const numbers = [...Array(REQUESTS).keys()].slice(first);
  return Promise.all(
    numbers.map(async (number) => {
      const hits = [(each) => each === number, (each) => each >= number];
      check(number, ...(await Promise.all(hits.map((isHit) => run(misbehave, isHit, timeout)))));
    }),
  );
}

test('the program makes as many requests as are swept', async () => {
  const { code, requests } = await run(assert.fail, () => false);
  assert.deepEqual([code, requests], [undefined, REQUESTS]);
});

for (const [fault, [code, misbehave]] of Object.entries(PASSING)) {
  test(`a server that ${fault} is asked again, and then it is ${code}`, () =>
    sweep(
      misbehave,
      0,
      code === 'ETIMEDOUT' ? (isLong ? 1500 : 2) : undefined,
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
      // A CDN sends a 200 now and then, so that is asked again.
      if (code === 'ENORANGES') assert.equal(once.code, undefined, `request ${number}`);
      else if (mustFail || once.code) assert.equal(once.code, code, `request ${number}`);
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
      spyOnPauses();
      const [start, end] = [100 * KiB, 1700 * KiB];
      for (const isView of [false, true]) {
        // The server goes wrong from the first request for the range, or from its middle on.
        for (const goodUpTo of [0, 1400 * KiB]) {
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

describe('midway through a range of several MiB', () => {
  const [start, end] = [100 * KiB + 1, 4700 * KiB];
  const [EARLY, LATE] = [1300 * KiB + 7, end - 300 * KiB];
  /** At concurrency 1 the range is a single request. */
  const CONCURRENCIES = [undefined, 1];

  /** Reads the range from a server whose answers pass through `change`, and checks every byte. */
  async function read(open, options, change) {
    const server = mockRanges(DATA, (answer, { number, request }) =>
      number === 0 ? answer : change(answer, request),
    );
    const slicer = await openUrl(server.url, { fetch: server.fetch, retries: 1, ...options });
    const { bytes, code } = await drain(open(slicer, { start, end }));
    await slicer.close();
    sameBytes(bytes, DATA.subarray(start, code ? start + bytes.length : end));
    return { code, reached: start + bytes.length };
  }

  /** Breaks the response that has the byte at `position`. Later requests get what `next` makes of them. */
  function breakingAt(position, breakAfter, next) {
    let hasBroken = false;
    return (answer, request) => {
      if (hasBroken) return next(answer, undefined, request);
      if (request.start > position || request.end <= position) return answer;
      const broken = breakAfter(answer, position - request.start);
      const goesOn = () => {
        hasBroken = true;
        return broken.goesOn();
      };
      return { ...broken, goesOn };
    };
  }

  const BREAKS = {
    cuts: [cutAfter, 'ENETWORK'],
    stalls: [heldAfter, 'ETIMEDOUT'],
    'cuts the chunks of': [(answer, count) => cutAfter(inChunks(answer), count), 'ENETWORK'],
  };
  for (const [fault, [breakAfter, expected]] of Object.entries(BREAKS)) {
    test(`a server that ${fault} a body lets every reader resume, and no wrong byte`, async () => {
      spyOnPauses();
      const always = (answer) => breakAfter(answer, 700_001);
      for (const concurrency of CONCURRENCIES) {
        const reading = READERS.map(async ({ name, open }) => {
          for (const change of [breakingAt(EARLY, breakAfter, (answer) => answer), always]) {
            const { code } = await read(open, { concurrency, timeout: 2 }, change);
            assert.equal(code, undefined, `${name} at concurrency ${concurrency}: ${code}`);
          }
        });
        await Promise.all(reading);
      }
    });

    test(`a server that ${fault} every body halfway ends in ${expected}, and no wrong byte`, async () => {
      spyOnPauses();
      const halfway = (answer) => breakAfter(answer, answer.body.length >> 1);
      for (const concurrency of CONCURRENCIES) {
        const { code } = await read(READERS[0].open, { concurrency, timeout: 2 }, halfway);
        assert.equal(code, expected);
      }
    });
  }

  /** Only their end shows that these bodies are wrong, so it must come within the MiB that is held back. */
  const isSeenAtItsEnd = (fault) => /as the range, in chunks|a byte too many/.test(fault);

  for (const [index, [fault, [expected, misbehave]]] of AFTER_OPENING.entries()) {
    const isForAll = isLong || fault === 'has another version';
    for (const { name, open } of isForAll ? READERS : [READERS[(index + 3) % READERS.length]]) {
      test(`a server that cuts a body and then ${fault} gives ${name} ${expected}, and no wrong byte`, async () => {
        spyOnPauses();
        for (const concurrency of CONCURRENCIES) {
          for (const position of isSeenAtItsEnd(fault) ? [LATE] : [EARLY, LATE]) {
            const change = breakingAt(position, cutAfter, misbehave);
            const { code, reached } = await read(open, { concurrency }, change);
            assert.equal(code, expected, `concurrency ${concurrency}, cut at ${position}: ${code}`);
            assert.ok(reached <= position);
          }
        }
      });
    }
  }

  test('no later read gets the bytes of a body that has ended early after they were handed over', async () => {
    const sent = 2 * MiB + 100 * KiB;
    const server = mockRanges(DATA, (answer, { number }) =>
      number === 1 ? inChunks({ ...answer, body: answer.body.subarray(1, sent) }) : answer,
    );
    const slicer = await openUrl(server.url, { fetch: server.fetch, concurrency: 1 });
    const reader = slicer.readableWebStream().getReader();
    for (let taken = 0; taken < 1.5 * MiB; ) taken += (await reader.read()).value.length;
    await until(() => server.open.size === 0);
    await turn();
    await assert.rejects(readAt(slicer, 2 * MiB + 9, 9), { code: 'EBADRESPONSE' });
    await slicer.close();
  });

  test('a long body in chunks that lacks its first byte is not completed with wrong bytes', async () => {
    spyOnPauses();
    const server = mockRanges(DATA, (answer, { number }) =>
      number === 1 ? inChunks({ ...answer, body: answer.body.subarray(1) }) : answer,
    );
    const slicer = await openUrl(server.url, { fetch: server.fetch, concurrency: 1 });
    const { bytes, code } = await drain(READERS[0].open(slicer, { start, end }));
    await slicer.close();
    if (code) assert.equal(code, 'EBADRESPONSE');
    else sameBytes(bytes, DATA.subarray(start, end));
  });

  for (const { name, open } of READERS) {
    test(`a long body in chunks that turns out too long fails ${name}, and every later read`, async () => {
      const server = mockRanges(DATA, (answer, { number }) =>
        number === 1
          ? inChunks({ ...answer, body: Buffer.concat([answer.body, Buffer.of(0)]) })
          : answer,
      );
      const slicer = await openUrl(server.url, { fetch: server.fetch, concurrency: 1 });
      const { bytes, code } = await drain(open(slicer, { start, end }));
      assert.equal(code, 'EBADRESPONSE');
      assert.ok(bytes.length < end - start);
      for (const position of [0, start, EARLY, LATE, DATA.length - 9]) {
        await assert.rejects(readAt(slicer, position, 9), { code: 'EBADRESPONSE' }, `${position}`);
      }
      await slicer.close();
    });
  }
});
