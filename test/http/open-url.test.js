// How openUrl() opens, redirects, retries and stops. parity.test.js has the servers that are odd but
// honest, and fault-sweep.test.js has those that go wrong.
import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { ReaderSlicer } from 'fd-slicer-next';
import { openUrl } from 'fd-slicer-next/http';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { collect, event, until } from '../support/events.js';
import { listen, rangeAnswer, serveRanges, spyOnPauses } from '../support/http.js';
import { readAt } from '../support/manual-reader.js';

const DATA = noise(MiB);
const DATE = 'Wed, 01 Jan 2025 00:00:00 GMT';
const valuesOf = (server, name) => server.requests.map(({ headers }) => headers[name]);

test('opens with one GET, which brings the last bytes, and gives a read-only slicer', async () => {
  const server = await serveRanges(DATA);
  const slicer = await openUrl(new URL(server.url));
  assert.ok(slicer instanceof ReaderSlicer);
  assert.equal(await slicer.size(), MiB);
  sameBytes(await readAt(slicer, MiB - 65_577, 65_577), DATA.subarray(-65_577));
  assert.equal(server.requests.length, 1);
  sameBytes(await collect(slicer.createReadStream()), DATA);
  assert.equal(server.bytes, MiB);
  await assert.rejects(slicer.write(DATA), { code: 'EROFS' });
  assert.ok(server.requests.every(({ method }) => method === 'GET'));
  assert.deepEqual(new Set(valuesOf(server, 'accept-encoding')), new Set(['identity']));
  assert.deepEqual(new Set(valuesOf(server, 'if-match')), new Set([undefined]));
});

describe('a server that serves no ranges', () => {
  test('is an error, and its body is not downloaded', async () => {
    for (const headers of [{}, { 'content-length': 2 ** 40 }]) {
      let open = 0;
      const url = await listen((_request, response) => {
        open++;
        response
          .on('close', () => open--)
          .writeHead(200, headers)
          .write(DATA);
      });
      await assert.rejects(openUrl(url), { code: 'ENORANGES', status: 200 });
      if (!process.versions.deno && !process.versions.bun) await until(() => open === 0);
    }
  });

  test('is not taken for an empty object, nor its page for the object', async () => {
    const page = { status: 200, body: 'Please log in' };
    for (const change of [
      () => page,
      (_answer, { request }) => (request.headers.range ? { status: 416 } : page),
    ]) {
      await assert.rejects(openUrl((await serveRanges(DATA, change)).url), { code: 'ENORANGES' });
    }
  });
});

describe('a replaced object', () => {
  const LATER = 'Thu, 02 Jan 2025 00:00:00 GMT';
  const CHANGES = {
    'its ETag': [{ etag: '"one"' }, { etag: '"two"' }],
    'its weak ETag': [{ etag: 'W/"one"' }, { etag: 'W/"two"' }],
    'its date': [{ 'last-modified': DATE }, { 'last-modified': LATER }],
    'a longer size': [{}, {}, MiB + 1],
    'a shorter size': [{}, {}, 10],
  };
  for (const [name, [before, after, size = MiB]] of Object.entries(CHANGES)) {
    test(`is known by ${name}, from a server that ignores conditions`, async () => {
      const other = noise(size, 1);
      const { url } = await serveRanges(DATA, (_answer, { number, request }) =>
        rangeAnswer(number < 2 ? DATA : other, request.headers.range, number < 2 ? before : after),
      );
      const slicer = await openUrl(url);
      sameBytes(await readAt(slicer, 0, 9), DATA.subarray(0, 9));
      await assert.rejects(slicer.bytes(), { code: 'ECHANGED' });
    });
  }
});

describe('redirects', () => {
  const to = (location, status = 302) => ({ status, headers: { location } });
  const headers = { authorization: 'Bearer mine', 'x-key': 'mine' };

  test('keep the headers within the origin, and never take them to another', async () => {
    for (const status of [301, 302, 303, 307, 308]) {
      const other = await serveRanges(DATA);
      const first = await serveRanges(DATA, (_answer, { request }) =>
        to(request.url === '/' ? 'near' : other.url, status),
      );
      sameBytes(await (await openUrl(first.url, { headers })).bytes(), DATA);
      for (const [name, value] of Object.entries(headers)) {
        assert.deepEqual(valuesOf(first, name), [value, value]);
        assert.deepEqual(new Set(valuesOf(other, name)), new Set([undefined]));
      }
    }
  });

  test('are followed again once their target has expired', async () => {
    let valid = 1;
    const store = await serveRanges(DATA, (answer, { request }) =>
      request.url === `/${valid}` ? answer : { status: 403 },
    );
    const front = await serveRanges(DATA, () => to(store.url + Math.min(valid, 2)));
    const slicer = await openUrl(front.url, { retries: 0 });
    valid = 2;
    sameBytes(await readAt(slicer, 0, 9), DATA.subarray(0, 9));
    valid = 3;
    await assert.rejects(readAt(slicer, 500 * KiB, 9), { code: 'EHTTPSTATUS', status: 403 });
    assert.equal(front.requests.length, 3);
  });

  test('that loop or leave HTTP are an error', async () => {
    for (const location of ['/', 'data:,abc', 'http://']) {
      const { url } = await serveRanges(DATA, () => to(location));
      await assert.rejects(openUrl(url), { code: 'EBADRESPONSE', status: 302 });
    }
  });
});

describe('retries', () => {
  test('are three by default, each after a longer pause, and only for transient failures', async () => {
    for (const [status, options, count] of [
      ...[408, 429, 500, 502, 503, 504].map((each) => [each, {}, 4]),
      [503, { retries: 0 }, 1],
      [503, { retries: 5 }, 6],
      ...[401, 403, 410].map((each) => [each, {}, 1]),
      // These may be about the suffix, so a plain range is tried too.
      ...[400, 404, 501].map((each) => [each, {}, 2]),
    ]) {
      const [server, pauses] = [await serveRanges(DATA, () => ({ status })), spyOnPauses()];
      await assert.rejects(openUrl(server.url, options), { code: 'EHTTPSTATUS', status });
      assert.equal(server.requests.length, count, `${status}`);
      assert.equal(pauses.length, count > 2 ? count - 1 : 0);
      assert.ok(
        pauses.every((time, i) => time >= 125 * 2 ** i && time <= 250 * 2 ** i),
        `${pauses}`,
      );
    }
  });

  test('wait as long as Retry-After says, up to 60 s', async () => {
    const values = ['2', new Date(Date.now() + 8000).toUTCString(), '86400', 'soon'];
    const { url } = await serveRanges(DATA, (answer, { number }) =>
      values[number] ? { status: 429, headers: { 'retry-after': values[number] } } : answer,
    );
    const pauses = spyOnPauses();
    await openUrl(url, { retries: 4 });
    assert.deepEqual([pauses[0], pauses[2]], [2000, 60_000]);
    assert.ok(
      pauses[1] > 2000 && pauses[1] <= 8000 && pauses[3] >= 1000 && pauses[3] <= 2000,
      `${pauses}`,
    );
  });
});

test('the timeout is for a silence, and not for the whole of an answer', async () => {
  const { url } = await serveRanges(
    DATA.subarray(0, 12),
    async ({ status, headers, body }, { response }) => {
      response.writeHead(status, headers);
      for (const byte of body) {
        response.write(Buffer.of(byte));
        await new Promise((resolve) => setTimeout(resolve, 100));
      }
      response.end();
      return null;
    },
  );
  const slicer = await openUrl(url, { timeout: 900, retries: 0 });
  sameBytes(await slicer.bytes(), DATA.subarray(0, 12));
});

describe('a signal', () => {
  test('stops the opening before it, in a request, in a body and in a pause', async () => {
    const expected = { name: 'AbortError', code: 'ABORT_ERR', cause: 'why' };
    await assert.rejects(
      openUrl('http://127.0.0.1/', { signal: AbortSignal.abort('why'), fetch: assert.fail }),
      expected,
    );
    const STALLS = [
      () => null,
      ({ status, headers }, response) => response.writeHead(status, headers).write('a') && null,
      () => ({ status: 503, headers: { 'retry-after': '10' } }),
    ];
    for (const stall of STALLS) {
      const controller = new AbortController();
      const server = await serveRanges(DATA, (answer, { response }) => {
        setTimeout(() => controller.abort('why'), 50);
        return stall(answer, response) || null;
      });
      await assert.rejects(openUrl(server.url, { signal: controller.signal }), expected);
      assert.equal(server.requests.length, 1);
    }
  });

  test('of the opening does nothing later', async () => {
    const controller = new AbortController();
    const slicer = await openUrl((await serveRanges(DATA)).url, { signal: controller.signal });
    assert.deepEqual(getEventListeners(controller.signal, 'abort'), []);
    controller.abort();
    sameBytes(await slicer.bytes(), DATA);
  });

  test('of a read closes the connection, as close() does', async () => {
    for (const stop of [(_slicer, controller) => controller.abort(), (slicer) => slicer.close()]) {
      const signals = [];
      const noting = (url, init) => signals.push(init.signal) && fetch(url, init);
      const server = await serveRanges(DATA, (answer, { number }) => (number ? null : answer));
      const [slicer, controller] = [
        await openUrl(server.url, { fetch: noting }),
        new AbortController(),
      ];
      const failed = event(
        slicer.createReadStream({ signal: controller.signal }).resume(),
        'error',
      );
      await until(() => server.requests.length === 2);
      await Promise.all([stop(slicer, controller), failed]);
      await slicer.close();
      assert.deepEqual(
        signals.map(({ aborted }) => aborted),
        [false, true],
      );
    }
  });
});

describe('the options', () => {
  test('headers may be an object, pairs or Headers, and credentials may be in the URL', async () => {
    const server = await serveRanges(DATA);
    const pairs = [
      ['X-Key', 'mine'],
      ['Accept-Encoding', 'gzip'],
    ];
    const url = server.url.replace('//', '//me:p%40ss%C3%A9@');
    for (const headers of [pairs, Object.fromEntries(pairs), new Headers(pairs)]) {
      await (await openUrl(url, { headers })).bytes();
    }
    assert.deepEqual(new Set(valuesOf(server, 'x-key')), new Set(['mine']));
    assert.deepEqual(
      new Set(valuesOf(server, 'authorization')),
      new Set([`Basic ${Buffer.from('me:p@ssé').toString('base64')}`]),
    );
    assert.doesNotMatch(valuesOf(server, 'accept-encoding').join(), /gzip/);
  });

  test('concurrency bounds the requests in flight', async () => {
    for (const [concurrency, expected] of [
      [undefined, 32],
      [3, 3],
    ]) {
      let [count, most] = [0, 0];
      const counting = (url, init) => {
        most = Math.max(most, ++count);
        return fetch(url, init).finally(() => count--);
      };
      const { url } = await serveRanges(DATA);
      const slicer = await openUrl(url, { concurrency, readAhead: false, fetch: counting });
      await Promise.all(Array.from({ length: 40 }, (_, i) => readAt(slicer, 10 * i, 1)));
      assert.equal(most, expected);
    }
  });

  test("fetch may give one of Node's streams as the body, and may ignore its signal", async () => {
    const answering = async (_url, init) => {
      const { status, headers, body } = rangeAnswer(DATA, init.headers.range);
      return { status, headers: new Headers(headers), body: Readable.from([body]) };
    };
    sameBytes(await (await openUrl('http://127.0.0.1/', { fetch: answering })).bytes(), DATA);
    const options = { fetch: () => new Promise(() => {}), timeout: 1, retries: 0 };
    await assert.rejects(openUrl('http://127.0.0.1/', options), { code: 'ETIMEDOUT' });
  });

  test('bad ones are refused before any request', async () => {
    const [TYPE, RANGE, GOOD] = ['ERR_INVALID_ARG_TYPE', 'ERR_OUT_OF_RANGE', 'http://127.0.0.1/'];
    let requests = 0;
    const fetch = () => requests++;
    await assert.rejects(openUrl(GOOD, 5), { code: TYPE });
    for (const [url, options, code] of [
      ...[undefined, 5, '', 'a.zip', 'file:///a.zip', 's3://a/b'].map((bad) => [
        bad,
        {},
        'ERR_INVALID_URL',
      ]),
      ...[
        'a: b',
        { 'a b': 'c' },
        { a: 'b\nc' },
        { a: undefined },
        ['ab'],
        { Range: 'bytes=0-1' },
      ].map((headers) => [GOOD, { headers }, TYPE]),
      ...[-1, 1.5, '3'].map((retries) => [GOOD, { retries }, RANGE]),
      ...[0, -1, Number.NaN, '30s'].map((timeout) => [GOOD, { timeout }, RANGE]),
      [GOOD, { concurrency: 0 }, RANGE],
      [GOOD, { fetch: 'fetch' }, TYPE],
      [GOOD, { signal: {} }, TYPE],
      ...[-1, 1.5, '3', Number.NaN].map((maxDownload) => [GOOD, { maxDownload }, RANGE]),
    ]) {
      await assert.rejects(openUrl(url, { fetch, ...options }), { code });
    }
    assert.equal(requests, 0);
  });
});

describe('an error', () => {
  test("shows no query, credentials or header's value, however it is printed", async () => {
    const secret = ['hush', 'hush'].join('');
    const at = (url) =>
      `${url.replace('//', `//${secret}:${secret}@`)}path?key=${secret}#${secret}`;
    const serving = async (answer) => at((await serveRanges(DATA, () => answer)).url);
    const good = await serving({ status: 403, body: secret });
    const quoting = (text) => () => Promise.reject(new Error('failed', { cause: new Error(text) }));
    for (const [url, options] of [
      [good],
      [await serving({ status: 302, headers: { location: `/${secret}?${secret}` } })],
      [await serving({ status: 206, headers: { 'content-range': secret, etag: secret } })],
      [await serving(null), { timeout: 20 }],
      [good.replace('http', 'ftp')],
      [good.replace('//', '// ')],
      [good, { headers: { key: `${secret}\n${secret}` } }],
      [good, { fetch: (url) => quoting(url)() }],
      [good, { fetch: quoting(`a${secret}`), headers: { key: `a${secret}` } }],
    ]) {
      const error = await openUrl(url, { retries: 0, ...options }).then(assert.fail, (e) => e);
      assert.match(error.code, /^E/);
      assert.ok(!inspect(error, { depth: 9 }).includes(secret), error.message);
    }
  });

  test('of the network says what happened, and where', async () => {
    const cause = new TypeError('fetch failed', { cause: { code: 'ECONNREFUSED' } });
    const options = { fetch: () => Promise.reject(cause), retries: 0 };
    await assert.rejects(openUrl('http://127.0.0.1/a.zip?key=value', options), {
      code: 'ENETWORK',
      message: 'ENETWORK: the request failed (ECONNREFUSED), GET http://127.0.0.1/a.zip',
      cause,
    });
  });
});
