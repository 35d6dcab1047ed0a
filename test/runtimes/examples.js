// Each example's basic job, for the oldest and the newest Node. Run through drive.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { serveParts, upload } from '../examples/part-server.js';
import { serveS3, uploadToS3 } from '../examples/s3-mock.js';
import { noise, sameBytes, sha256, tempDir, tempFile } from '../support/data.js';
import { event } from '../support/events.js';
import { request, serveRanges } from '../support/http.js';
import { assertFails, example, output, ROOT } from '../support/programs.js';
import { makeZip } from '../support/zip.js';

const data = noise(200_000);
const archive = await makeZip([{ name: 'entry', data, compress: true }]);

const JOBS = {
  async 'demo.js'(name) {
    assert.match(await output(example(name, [tempFile(data)])), /sums match/);
  },
  async 'header-sections.js'(name) {
    const printed = await output(example(name, [tempFile('a 3\n%%END%%\nabc')]));
    assert.equal(printed, `${sha256('abc')} a`);
  },
  async 'nested-zip.js'(name) {
    const path = tempFile(await makeZip([{ name: 'inner', data: archive, compress: false }]));
    assert.equal(await output(example(name, [path, 'inner'])), `${sha256(data)} entry`);
  },
  async 'parallel-download.js'(name) {
    const path = join(tempDir(), 'out');
    await output(example(name, [(await serveRanges(data)).url, path]));
    sameBytes(fs.readFileSync(path), data);
  },
  async 'range-server.js'(name) {
    const url = String(await event(example(name, [tempFile(data)]).stdout, 'data')).trim();
    sameBytes((await request(url, { headers: { range: 'bytes=5-' } })).body, data.subarray(5));
  },
  async 'remote-zip.js'(name) {
    const path = join(tempDir(), 'out');
    await output(example(name, [(await serveRanges(archive)).url, 'entry', path]));
    sameBytes(fs.readFileSync(path), data);
  },
  async 'resumable-upload.js'() {
    const server = await serveParts(
      ({ method, attempt }) => method === 'PUT' && attempt < 2 && 503,
    );
    await output(upload(tempFile(data), server.url));
    sameBytes(Buffer.concat(server.stored()), data);
  },
  async 's3-upload.js'() {
    const { url, requests } = await serveS3();
    await output(uploadToS3(tempFile('123456789'), url));
    assert.deepEqual(
      requests.map(({ step }) => step),
      ['create', 'part', 'complete'],
    );
    // This is the check value that the definition of CRC-32 gives for these digits.
    const checksum = Buffer.from(requests[1].headers['x-amz-checksum-crc32'], 'base64');
    assert.deepEqual([requests[1].body, checksum.toString('hex')], ['123456789', 'cbf43926']);
  },
};

for (const name of fs.readdirSync(join(ROOT, 'docs/examples'))) {
  test(`${name} does its job`, () => JOBS[name](name));

  if (name === 'demo.js') continue;
  test(`${name} shows its usage when it has no arguments`, () =>
    assertFails(example(name, []), new RegExp(`^Error: Usage: node ${name} [A-Z]`, 'm')));
}
