// The real SDK against s3rver, a published imitation of S3.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import S3rver from 's3rver';
import { MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { listen, request } from '../support/http.js';
import { assertFails, example, output } from '../support/programs.js';
import { SDK_ENV } from '../support/s3.js';
import { makeZip } from '../support/zip.js';

const entriesOf = (seed) => [
  { name: 'before', data: noise(8 * MiB, seed), compress: false },
  { name: 'stored', data: noise(3 * MiB, seed + 1), compress: false },
  { name: 'deflated', data: noise(3 * MiB, seed + 2), compress: true },
];
const ENTRIES = entriesOf(0);
const LISTING = ENTRIES.map(({ name, data }) => `${data.length} ${name}`).join('\n');
const [archive, replacement] = await Promise.all([ENTRIES, entriesOf(10)].map(makeZip));

/** `onGet` runs before each GET, and may answer it. */
async function startS3(onGet = () => {}) {
  const options = { directory: tempDir(), silent: true, configureBuckets: [{ name: 'bucket' }] };
  const s3rver = new S3rver(options);
  await s3rver.configureBuckets();
  const handle = s3rver.callback();
  const s3 = { gets: [] };
  const url = await listen(async (incoming, response) => {
    if (incoming.method === 'GET') await onGet(s3.gets.push(incoming.headers), incoming, response);
    if (!response.writableEnded) handle(incoming, response);
  });
  s3.put = async (body) =>
    (await request(`${url}bucket/key`, { method: 'PUT', body })).headers.etag;
  s3.run = (...args) => example('remote-zip.js', [url, 'bucket', 'key', ...args], { env: SDK_ENV });
  s3.etag = await s3.put(archive);
  return s3;
}

const lengthOf = ({ range }) => range.match(/\d+/g).reduce((first, last) => last - first + 1);

test('lists an archive with one small request', async () => {
  const s3 = await startS3();
  assert.equal(await output(s3.run()), LISTING);
  assert.deepEqual(
    s3.gets.map((headers) => lengthOf(headers) < 100_000),
    [true],
  );
});

for (const { name, data } of ENTRIES.slice(1)) {
  test(`extracts the ${name} entry, and fetches little else`, async () => {
    const [s3, path] = [await startS3(), join(tempDir(), 'out')];
    assert.equal(await output(s3.run(name, path)), LISTING);
    sameBytes(fs.readFileSync(path), data);
    assert.ok(s3.gets.map(lengthOf).reduce((a, b) => a + b) < 3.5 * MiB);
  });

  test(`an object that is replaced midway is an error, and leaves no ${name} file`, async () => {
    const s3 = await startS3((count) => count === 5 && s3.put(replacement));
    const path = join(tempDir(), 'out');
    await assertFails(s3.run(name, path), /key was replaced/);
    assert.equal(fs.existsSync(path), false);
  });
}

test('sends If-Match, which S3 itself answers with 412 after a replacement', async () => {
  const refuse = (response) =>
    response.writeHead(412).end('<Error><Code>PreconditionFailed</Code></Error>');
  const s3 = await startS3((count, _incoming, response) => count === 5 && refuse(response));
  const path = join(tempDir(), 'out');
  await assertFails(s3.run('stored', path), /PreconditionFailed/);
  assert.deepEqual(
    s3.gets.map((headers) => headers['if-match']),
    Array(5).fill(s3.etag),
  );
  assert.equal(fs.existsSync(path), false);
});

test('an entry that is not there is an error', async () => {
  await assertFails(
    (await startS3()).run('missing', join(tempDir(), 'out')),
    /missing is not in key/,
  );
});
