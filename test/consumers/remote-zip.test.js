// yauzl 3 over a URL, and over a reader that asks for its ranges one at a time.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import { createFromReader } from 'fd-slicer-next';
import { openUrl } from 'fd-slicer-next/http';
import yauzl from 'yauzl';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes, sha256 } from '../support/data.js';
import { collect, event } from '../support/events.js';
import { listen, rangeHeader, request, serveRanges } from '../support/http.js';
import { isLong } from '../support/programs.js';
import { makeZip, readZip } from '../support/zip.js';

function openZip(url, size, close) {
  const read = async (position, length) =>
    (await request(url, { headers: rangeHeader(position, length) })).body;
  const slicer = createFromReader({ size, read, close }, { autoClose: true });
  return yauzl.fromRandomAccessReaderPromise(slicer, size);
}

async function openZipAt(url) {
  const slicer = await openUrl(url, { autoClose: true });
  return yauzl.fromRandomAccessReaderPromise(slicer, await slicer.size());
}

for (const [name, open] of Object.entries({ 'a reader': openZip, 'a URL': openZipAt })) {
  describe(name, () => {
    test('10,000 entries are listed in at most 20 requests, and little else is fetched', async () => {
      const data = noise(500);
      const names = Array.from({ length: 10_000 }, (_, i) => `${'a folder/'.repeat(10)}${i}.txt`);
      const archive = await makeZip(names.map((name) => ({ name, data, compress: false })));
      const server = await serveRanges(archive);
      const found = [];
      const zip = await open(server.url, archive.length);
      const directory = archive.length - zip.readEntryCursor;
      for await (const entry of zip.eachEntry()) found.push(entry.fileName);
      assert.deepEqual(found, names);
      assert.ok(server.requests.length <= 20, `${server.requests.length} requests`);
      assert.ok(server.bytes <= 1.1 * directory, `${server.bytes} bytes for ${directory}`);
    });

    for (const compress of isLong ? [false, true] : [false]) {
      test(`a ${compress ? 'deflated' : 'stored'} entry of 64 MiB takes at most 80 requests`, async () => {
        const data = noise(64 * MiB);
        const archive = await makeZip([{ name: 'large', data, compress }]);
        const server = await serveRanges(archive);
        const found = await readZip(await open(server.url, archive.length), async (stream) => {
          const hash = createHash('sha256');
          await pipeline(stream, async (chunks) => {
            for await (const chunk of chunks) hash.update(chunk);
          });
          return hash.digest('hex');
        });
        assert.equal(found.get('large'), sha256(data));
        assert.ok(server.requests.length <= 80, `${server.requests.length} requests`);
      });
    }
  });
}

describe('the requests for entries', () => {
  async function serve(count, size) {
    const data = noise(count * size);
    const dataOf = (index) => data.subarray(index * size, (index + 1) * size);
    const entries = Array.from({ length: count }, (_, i) => ({
      name: `${i}`,
      data: dataOf(i),
      compress: false,
    }));
    const server = await serveRanges(await makeZip(entries));
    const slicer = await openUrl(server.url);
    const zip = await yauzl.fromRandomAccessReaderPromise(slicer, await slicer.size(), {
      autoClose: false,
    });
    const listed = [];
    for await (const entry of zip.eachEntry()) listed.push(entry);
    Object.assign(server, { requests: [], bytes: 0 });
    defer(() => slicer.close());
    const read = async (index) =>
      sameBytes(await collect(await zip.openReadStreamPromise(listed[index])), dataOf(index));
    return { server, read };
  }

  test('a small entry takes one request of 8 KiB', async () => {
    const { server, read } = await serve(2000, 2 * KiB);
    for (let index = 1500; index > 0; index -= 75) await read(index);
    assert.deepEqual([server.requests.length, server.bytes], [20, 20 * 8 * KiB]);
  });

  test('entries in order share their requests, and no byte comes twice', async () => {
    const { server, read } = await serve(50, 200 * KiB);
    for (let index = 0; index < 50; index++) await read(index);
    assert.ok(server.requests.length <= 15, `${server.requests.length} requests`);
    assert.ok(server.bytes <= 50 * 201 * KiB, `${server.bytes} bytes`);
  });

  test('so do entries that are all opened at once', async () => {
    const { server, read } = await serve(2000, 2 * KiB);
    await Promise.all(Array.from({ length: 2000 }, (_, index) => read(index)));
    assert.ok(server.requests.length <= 15, `${server.requests.length} requests`);
    assert.ok(server.bytes <= 2000 * 2.2 * KiB, `${server.bytes} bytes`);
  });
});

test('every entry is right, and the reader is closed with the zip', async () => {
  const entries = [0, 1, 70_000, 300_000, 3 * MiB].flatMap((size) =>
    [false, true].map((compress) => ({
      name: `${size}-${compress}`,
      data: noise(size, size),
      compress,
    })),
  );
  const archive = await makeZip(entries);
  let closes = 0;
  const zip = await openZip((await serveRanges(archive)).url, archive.length, () => closes++);
  const [found] = await Promise.all([readZip(zip), event(zip, 'close')]);
  for (const { name, data } of entries) sameBytes(found.get(name), data, name);
  assert.equal(closes, 1);
});

test('a server that ignores Range is an error', async () => {
  const archive = await makeZip([{ name: 'entry', data: noise(MiB), compress: false }]);
  const url = await listen((_incoming, response) => response.end(archive));
  await assert.rejects(openZip(url, archive.length), { code: 'ERR_INVALID_RETURN_VALUE' });
});
