import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { fdsOn } from '../support/descriptors.js';
import { until } from '../support/events.js';
import { limitWrites, replace } from '../support/fs-double.js';
import { form, listen, request } from '../support/http.js';

const require = createRequire(import.meta.url);
const { Form } = require('multiparty');

async function upload(data, maxFilesSize, count = 1) {
  const uploadDir = tempDir();
  const files = [];
  const url = await listen((incoming, response) => {
    const parser = new Form({ uploadDir, maxFilesSize });
    parser.on('file', (_name, file) => {
      if (files.push(file) === count) response.end();
    });
    parser.on('error', (error) => {
      incoming.resume();
      response.writeHead(error.status ?? 500).end(error.code);
    });
    parser.parse(incoming);
  });
  const { status, body } = await request(url, form(Array(count).fill(['upload', data])));
  await until(() => fdsOn(uploadDir).length === 0);
  return { status, code: String(body), files };
}

test('multiparty 4.2.1 loads this package', () => {
  assert.equal(
    createRequire(require.resolve('multiparty'))('fd-slicer'),
    require('fd-slicer-next'),
  );
});

test('multiparty stores a whole upload that just fits', async () => {
  const data = noise(3 * MiB);
  const { status, files } = await upload(data, data.length);
  assert.deepEqual([status, files[0].size], [200, data.length]);
  sameBytes(fs.readFileSync(files[0].path), data);
});

test('multiparty answers 413 past maxFilesSize', async () => {
  for (const size of [1001, 3 * MiB]) {
    const expected = { status: 413, code: 'ETOOBIG', files: [] };
    assert.deepEqual(await upload(noise(size), size - 1), expected);
  }
});

test("multiparty takes maxFilesSize: '10mb' as no limit, as it does over fd-slicer", async () => {
  const data = noise(200_000);
  const { status, files } = await upload(data, '10mb');
  assert.equal(status, 200);
  sameBytes(fs.readFileSync(files[0].path), data);
});

test('multiparty gets the error of a full disk', async () => {
  limitWrites((position) => 5000 - position, 'ENOSPC');
  assert.deepEqual(await upload(noise(9000)), { status: 500, code: 'ENOSPC', files: [] });
});

test('multiparty keeps to its total over several files on a slow disk', async () => {
  replace('write', (real, ...args) => setTimeout(real, 10, ...args));
  assert.equal((await upload(noise(400_000), 1_000_000, 4)).status, 413);
});
