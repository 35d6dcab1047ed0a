// yauzl 3 over a slicer whose reader asks an HTTP server for ranges.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import { createFromReader } from 'fd-slicer-next';
import yauzl from 'yauzl';
import { MiB, noise, sameBytes, sha256 } from '../support/data.js';
import { event } from '../support/events.js';
import { listen, rangeHeader, request, serveRanges } from '../support/http.js';
import { isLong } from '../support/programs.js';
import { makeZip, readZip } from '../support/zip.js';

function openZip(url, size, close) {
  const read = async (position, length) =>
    (await request(url, { headers: rangeHeader(position, length) })).body;
  const slicer = createFromReader({ size, read, close }, { autoClose: true });
  return yauzl.fromRandomAccessReaderPromise(slicer, size);
}

test('10,000 entries are listed in at most 20 requests, and little else is fetched', async () => {
  const data = noise(500);
  const names = Array.from({ length: 10_000 }, (_, i) => `${'a folder/'.repeat(10)}${i}.txt`);
  const archive = await makeZip(names.map((name) => ({ name, data, compress: false })));
  const server = await serveRanges(archive);
  const found = [];
  const zip = await openZip(server.url, archive.length);
  const directory = archive.length - zip.readEntryCursor;
  for await (const entry of zip.eachEntry()) found.push(entry.fileName);
  assert.deepEqual(found, names);
  assert.ok(server.requests <= 20, `${server.requests} requests`);
  assert.ok(server.bytes <= 1.1 * directory, `${server.bytes} bytes for ${directory}`);
});

for (const compress of isLong ? [false, true] : [false]) {
  test(`a ${compress ? 'deflated' : 'stored'} entry of 64 MiB takes at most 80 requests`, async () => {
    const data = noise(64 * MiB);
    const archive = await makeZip([{ name: 'large', data, compress }]);
    const server = await serveRanges(archive);
    const found = await readZip(await openZip(server.url, archive.length), async (stream) => {
      const hash = createHash('sha256');
      await pipeline(stream, async (chunks) => {
        for await (const chunk of chunks) hash.update(chunk);
      });
      return hash.digest('hex');
    });
    assert.equal(found.get('large'), sha256(data));
    assert.ok(server.requests <= 80, `${server.requests} requests`);
  });
}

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
