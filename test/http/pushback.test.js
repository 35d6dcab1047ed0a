// A server that refuses some requests gets fewer. Only one that refuses a lone request costs retries.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { openUrl } from 'fd-slicer-next/http';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { collect, turn, until } from '../support/events.js';
import { mockRanges, networkError, never, spyOnPauses, stubTimers } from '../support/http.js';
import { readAt } from '../support/manual-reader.js';
import { drain, READERS } from '../support/readers.js';

const DATA = noise(24 * MiB);

async function open({ url, fetch }, options) {
  const slicer = await openUrl(url, { fetch, ...options });
  defer(() => slicer.close());
  return slicer;
}

const checkRead = async (slicer, at) =>
  sameBytes(await readAt(slicer, at, 9), DATA.subarray(at, at + 9));

/** A server with `limit` connections, which notes the numbers of the requests that it has `refused`. */
function limited(limit, refuse) {
  const accepted = new Set();
  const server = mockRanges(DATA, async (answer, { number, request }) => {
    const inUse = [...server.open].filter((each) => accepted.has(each)).length;
    if (inUse < limit) accepted.add(request);
    else server.refused.push(number);
    await turn();
    return inUse < limit ? answer : refuse();
  });
  return Object.assign(server, { refused: [] });
}

const REFUSALS = {
  ...Object.fromEntries([503, 429, 403].map((status) => [status, () => ({ status })])),
  'a reset': () => networkError(),
  "a proxy's 403"() {
    const cause = new Error('Proxy response (403) !== 200 when HTTP Tunneling');
    throw new TypeError('fetch failed', { cause });
  },
};

describe('pushback spends no retry, and the rest of the range is one request', () => {
  for (const [name, refuse] of Object.entries(REFUSALS)) {
    for (const limit of [1, 2]) {
      test(`after ${name} beyond ${limit} at a time`, async () => {
        const server = limited(limit, refuse);
        const slicer = await open(server, { retries: 0 });
        sameBytes(await collect(slicer.createReadStream()), DATA);
        const { requests, refused } = server;
        const settled = refused.at(-1) + 1;
        assert.ok(refused.length > 0 && requests.length <= 16, `${requests.length} requests`);
        // Refused requests may have left gaps between the accepted ones. The rest lies past those.
        const later = requests.slice(settled);
        const rest = later.at(-1);
        assert.ok(later.length <= refused.length + limit + 1, `${later.length} later requests`);
        assert.equal(rest.end, requests[0].start);
        assert.ok(rest.end - rest.start > 8 * MiB, `the rest starts at ${rest.start}`);
        assert.equal(server.bytes, DATA.length);
      });
    }
  }
});

describe('a 403 for a lone request', () => {
  /** Makes a read whose first `count` requests get 403, and resolves to its error and its requests. */
  async function readRefused(count, { afterPushback }) {
    let left = 0;
    const server = mockRanges(DATA, (answer) => (left-- > 0 ? { status: 403 } : answer));
    const slicer = await open(server, { readAhead: false });
    if (afterPushback) {
      left = 1;
      await Promise.all([1, 3].map((i) => checkRead(slicer, i * MiB)));
    }
    const before = server.requests.length;
    left = count;
    const error = await checkRead(slicer, 5 * MiB).catch((reason) => reason);
    return [error?.status ?? error, server.requests.length - before];
  }

  test('is final if the server has not pushed back', async () => {
    assert.deepEqual(await readRefused(1, { afterPushback: false }), [403, 1]);
  });

  test('is retried once, after a pause, if it has', async () => {
    const pauses = spyOnPauses();
    assert.deepEqual(await readRefused(1, { afterPushback: true }), [undefined, 2]);
    assert.equal(pauses.length, 1);
    assert.deepEqual(await readRefused(Infinity, { afterPushback: true }), [403, 2]);
  });
});

test('a request that times out beside others spends no retry', async () => {
  const server = mockRanges(DATA, (answer) => (server.open.size > 1 ? never() : answer));
  const slicer = await open(server, { retries: 0, timeout: 10 });
  await Promise.all([1, 3, 5, 7].map((i) => checkRead(slicer, i * MiB)));
  assert.equal(server.requests.length, 1 + 4 + 3);
});

test('every reader gets through a server with one connection', async () => {
  const [start, end] = [1, 5 * MiB];
  for (const { name, open: openReader } of READERS) {
    const slicer = await open(limited(1, REFUSALS[503]), { retries: 0 });
    const { bytes, code } = await drain(openReader(slicer, { start, end }));
    assert.equal(code, undefined, `${name}: ${code}`);
    sameBytes(bytes, DATA.subarray(start, end), name);
  }
});

test('two streams and small reads all get through a server with one connection', async () => {
  const server = limited(1, REFUSALS[503]);
  const slicer = await open(server, { retries: 0 });
  const stream = async (start, end) =>
    sameBytes(await collect(slicer.createReadStream({ start, end })), DATA.subarray(start, end));
  const readInTurn = async () => {
    for (let i = 0; i < 10; i++) await checkRead(slicer, 23 * MiB - i * 200 * KiB);
  };
  await Promise.all([stream(0, 10 * MiB), stream(10 * MiB, 20 * MiB), readInTurn()]);
  assert.ok(server.bytes < 25 * MiB, `${server.bytes} bytes`);
  assert.ok(server.refused.length <= 16, `${server.refused.length} refusals`);
});

test('Retry-After: 59 is waited for, and pauses all new requests', async () => {
  const pauses = [];
  stubTimers((real, callback, time, ...rest) => {
    if (time > 50_000 && time <= 59_000) pauses.push(callback);
    return real(callback, time, ...rest);
  });
  const server = mockRanges(DATA, (answer, { number }) =>
    number === 1 ? { status: 429, headers: { 'retry-after': '59' } } : answer,
  );
  const slicer = await open(server);
  const first = checkRead(slicer, 20 * MiB);
  await until(() => pauses.length > 0);
  const second = checkRead(slicer, 10 * MiB);
  const streamed = collect(slicer.createReadStream({ end: 3 * MiB }));
  // An ordinary backoff would be over by then.
  await sleep(300);
  assert.equal(server.requests.length, 2);
  pauses.at(-1)();
  await Promise.all([first, second]);
  sameBytes(await streamed, DATA.subarray(0, 3 * MiB));
});

describe('a server that limits requests and sends no Retry-After is read at the defaults', () => {
  for (const status of [429, 503]) {
    for (const seconds of [1, 2, 6]) {
      test(`with ${status} beyond one request in ${seconds} s`, async () => {
        // The server's clock is the sum of the pauses, which are skipped.
        const pauses = spyOnPauses();
        let acceptsAt = 0;
        const server = mockRanges(DATA, (answer) => {
          const time = pauses.reduce((sum, pause) => sum + pause, 0);
          if (time < acceptsAt) return { status };
          acceptsAt = time + 1000 * seconds;
          return answer;
        });
        const slicer = await open(server);
        sameBytes(await collect(slicer.createReadStream()), DATA);
        await checkRead(slicer, 10 * MiB);
      });
    }
  }
});

test('a server that was down while the consumer was paused does not fail the stream', async () => {
  spyOnPauses();
  for (const retries of [undefined, 0]) {
    let [isDown, refusals] = [false, 0];
    const server = mockRanges(DATA, (answer, { request }) => {
      if (!isDown || request.start < 2 * MiB) return answer;
      refusals++;
      return { status: 503 };
    });
    const slicer = await open(server, { retries });
    isDown = true;
    const reader = READERS[1].open(slicer, { end: 8 * MiB });
    const before = await drain(reader, 16);
    await until(() => refusals > 0);
    // Any retries are used up once no more come.
    for (let seen = 0; seen < refusals; await sleep(50)) seen = refusals;
    isDown = false;
    const after = await drain(reader);
    assert.equal(after.code, undefined);
    sameBytes(Buffer.concat([before.bytes, after.bytes]), DATA.subarray(0, 8 * MiB));
  }
});

describe('against a server that has died', () => {
  const DEATHS = { EHTTPSTATUS: REFUSALS[503], ENETWORK: () => networkError('ECONNREFUSED') };
  const dying = (fail) =>
    mockRanges(DATA, (answer, { number }) => (number === 0 ? answer : turn().then(fail)));

  test('one read makes one request, and one for each retry', async () => {
    for (const [retries, expected] of [
      [undefined, 4],
      [0, 1],
      [5, 6],
    ]) {
      const [server, pauses] = [dying(REFUSALS[503]), spyOnPauses()];
      const slicer = await open(server, { retries });
      await assert.rejects(readAt(slicer, MiB + 1, 9), { code: 'EHTTPSTATUS', status: 503 });
      assert.equal(server.requests.length - 1, expected);
      assert.equal(pauses.length, expected - 1);
    }
  });

  test('the default retries last up to 11.25 s if it says that it is busy, and otherwise up to 2 s', async () => {
    for (const [fail, most] of [
      [DEATHS.EHTTPSTATUS, 11_250],
      [DEATHS.ENETWORK, 2000],
    ]) {
      const pauses = spyOnPauses();
      await assert.rejects(readAt(await open(dying(fail)), MiB + 1, 9));
      const total = pauses.reduce((sum, pause) => sum + pause, 0);
      assert.ok(total > most / 2 && total <= most, `${total} ms`);
    }
  });

  for (const [code, fail] of Object.entries(DEATHS)) {
    test(`100 reads all fail with ${code} after about one round of retries`, async () => {
      const [server, pauses] = [dying(fail), spyOnPauses()];
      const slicer = await open(server);
      const reads = Array.from({ length: 100 }, (_, i) => readAt(slicer, i * 200 * KiB + 1, 9));
      await Promise.all(reads.map((read) => assert.rejects(read, { code })));
      assert.ok(pauses.length >= 3 && pauses.length <= 8, `${pauses.length} pauses`);
      assert.ok(server.requests.length <= 300, `${server.requests.length} requests`);
    });
  }

  test('a later read has all of its retries, though an earlier one has spent its own', async () => {
    spyOnPauses();
    const server = dying(REFUSALS[503]);
    const slicer = await open(server);
    for (const at of [0, 0, MiB]) {
      const before = server.requests.length;
      await assert.rejects(readAt(slicer, at, 9), { status: 503 });
      assert.equal(server.requests.length - before, 4);
    }
  });

  test('a later read works once the server is back', async () => {
    spyOnPauses();
    const server = mockRanges(DATA, (answer, { number }) =>
      number >= 1 && number <= 4 ? { status: 503 } : answer,
    );
    const slicer = await open(server);
    await assert.rejects(readAt(slicer, 0, 9), { status: 503 });
    await checkRead(slicer, 0);
    sameBytes(await slicer.bytes(), DATA);
  });
});
