// What a URL's slicer reports about the object, and the options for servers without steady ETags or ranges.
import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { openUrl } from 'fd-slicer-next/http';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { collect } from '../support/events.js';
import {
  cutAfter,
  inChunks,
  mockRanges,
  rangeAnswer,
  serveRanges,
  spyOnPauses,
  withHeaders,
} from '../support/http.js';
import { readAt } from '../support/manual-reader.js';

const DATA = noise(300 * KiB);
const DATE = 'Wed, 01 Jan 2025 00:00:00 GMT';
const whole = () => rangeAnswer(DATA, undefined);
const open = ({ url, fetch }, options) => openUrl(url, { fetch, ...options });

describe('etag, lastModified and contentType', () => {
  const HEADERS = {
    etag: 'W/"one"',
    'last-modified': DATE,
    'content-type': 'text/csv; header=present',
  };
  const propertiesOf = ({ etag, lastModified, contentType }) => [etag, lastModified, contentType];

  test("are the opening answer's, as the server wrote them", async () => {
    const OPENINGS = {
      'a suffix': (answer) => answer,
      'a prefix': (answer, number) => (number === 0 ? undefined : answer),
      'a download': whole,
    };
    for (const [name, change] of Object.entries(OPENINGS)) {
      const server = await serveRanges(DATA, (good, { number }) => {
        const answer = change(good, number);
        if (answer) return withHeaders(answer, HEADERS);
        return { status: 400, headers: { etag: '"error"', 'content-type': 'text/html' } };
      });
      const slicer = await open(server, { maxDownload: MiB });
      assert.deepEqual(propertiesOf(slicer), Object.values(HEADERS), name);
    }
  });

  test("are not a redirect's, nor a later answer's", async () => {
    const server = await serveRanges(DATA, (answer, { number }) =>
      number === 0
        ? { status: 302, headers: { location: '/there', ...HEADERS } }
        : withHeaders(answer, { 'content-type': `type/${number}` }),
    );
    const slicer = await open(server);
    sameBytes(await slicer.bytes(), DATA);
    assert.deepEqual(propertiesOf(slicer), ['"one"', undefined, 'type/1']);
  });

  test('are undefined if the server sends none', async () => {
    const slicer = await open(
      mockRanges(DATA, (answer) => withHeaders(answer, { etag: undefined })),
    );
    assert.deepEqual(propertiesOf(slicer), [undefined, undefined, undefined]);
    assert.ok(['etag', 'lastModified', 'contentType'].every((name) => name in slicer));
  });
});

describe('detectChanges: false', () => {
  const UNSTEADY = {
    ETag: (number) => ({ etag: `"${number}"` }),
    date: (number) => ({ 'last-modified': new Date(number * 1000).toUTCString() }),
  };
  for (const [name, validators] of Object.entries(UNSTEADY)) {
    test(`reads a server whose ${name} differs in each answer, which the default refuses`, async () => {
      const server = await serveRanges(DATA, (_answer, { number, request }) =>
        rangeAnswer(DATA, request.headers.range, validators(number)),
      );
      await assert.rejects((await open(server)).bytes(), { code: 'ECHANGED' });
      sameBytes(await (await open(server, { detectChanges: false })).bytes(), DATA);
    });
  }

  test('still compares the size', async () => {
    for (const size of [DATA.length + 1, DATA.length - 1, 10]) {
      const server = await serveRanges(DATA, (answer, { number, request }) =>
        number === 0 ? answer : rangeAnswer(noise(size, 1), request.headers.range),
      );
      const slicer = await open(server, { detectChanges: false });
      await assert.rejects(readAt(slicer, 100 * KiB, 9), { code: 'ECHANGED' });
    }
  });
});

describe('maxDownload', () => {
  const TOO_LARGE = { code: 'ENORANGES', status: 200, message: /maxDownload/ };

  for (const [name, change] of Object.entries({
    'states its length': whole,
    'comes in chunks': () => inChunks(whole()),
  })) {
    test(`is the exact bound for an object that ${name}`, async () => {
      const server = await serveRanges(DATA, change);
      await assert.rejects(open(server), TOO_LARGE);
      await assert.rejects(open(server, { maxDownload: DATA.length - 1 }), TOO_LARGE);
      for (const maxDownload of [DATA.length, Infinity]) {
        const slicer = await open(server, { maxDownload });
        const requests = server.requests.length;
        assert.equal(await slicer.size(), DATA.length);
        sameBytes(await collect(slicer.createReadStream()), DATA);
        sameBytes(await readAt(slicer, 1000, 9), DATA.subarray(1000, 1009));
        await assert.rejects(slicer.write(DATA), { code: 'EROFS' });
        assert.equal(server.requests.length, requests);
      }
    });
  }

  test('downloads nothing of an object whose stated length is too large', async () => {
    const server = mockRanges(DATA, whole);
    await assert.rejects(open(server, { maxDownload: DATA.length - 1 }), TOO_LARGE);
    assert.deepEqual([server.bytes, server.open.size], [0, 0]);
  });

  test('stops a download in chunks once it is too large', async () => {
    const server = mockRanges(DATA, () => inChunks(whole()));
    await assert.rejects(open(server, { maxDownload: 60_000 }), TOO_LARGE);
    assert.ok(server.bytes < 120_000 && server.open.size === 0, `${server.bytes} bytes`);
  });

  test('is not used where the server has ranges', async () => {
    const server = mockRanges(DATA);
    await open(server, { maxDownload: MiB });
    assert.equal(server.bytes, 69 * KiB);
  });

  test('reads a server that refuses any Range header', async () => {
    for (const status of [400, 416, 501]) {
      const server = await serveRanges(DATA, (answer, { request }) =>
        request.headers.range ? { status } : answer,
      );
      sameBytes(await (await open(server, { maxDownload: MiB })).bytes(), DATA);
    }
  });

  test('retries a cut download, and never takes it for the object', async () => {
    spyOnPauses();
    const CUTS = [
      cutAfter(whole(), 1000),
      cutAfter(inChunks(whole()), 1000),
      withHeaders({ ...whole(), body: DATA.subarray(0, 1000) }, { 'content-length': DATA.length }),
    ];
    for (const cut of CUTS) {
      const twice = mockRanges(DATA, (_answer, { number }) => (number < 3 ? cut : whole()));
      sameBytes(await (await open(twice, { maxDownload: MiB })).bytes(), DATA);
      const always = mockRanges(DATA, () => cut);
      await assert.rejects(open(always, { maxDownload: MiB }), { code: 'ENETWORK' });
    }
  });

  test('reads an object that is stored as gzip, and bounds its decoded size', async () => {
    const text = Buffer.from(DATA.toString('hex'));
    const server = await serveRanges(gzipSync(text, { level: 1 }), (answer) =>
      withHeaders(answer, { 'content-encoding': 'gzip' }),
    );
    sameBytes(Buffer.from(await (await fetch(server.url)).arrayBuffer()), text);
    sameBytes(await (await open(server, { maxDownload: text.length })).bytes(), text);
    for (const maxDownload of [undefined, text.length - 1]) {
      await assert.rejects(open(server, { maxDownload }), { message: /maxDownload/ });
    }
  });
});
