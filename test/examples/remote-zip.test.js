import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { rangeAnswer, serveRanges } from '../support/http.js';
import { assertFails, output } from '../support/programs.js';
import { makeZip } from '../support/zip.js';
import { fetchingExample } from './fetching.js';

const entriesOf = (seed) => [
  { name: 'before', data: noise(8 * MiB, seed), compress: false },
  { name: 'stored', data: noise(3 * MiB, seed + 1), compress: false },
  { name: 'deflated', data: noise(3 * MiB, seed + 2), compress: true },
];
const ENTRIES = entriesOf(0);
const LISTING = ENTRIES.map(({ name, data }) => `${data.length} ${name}`).join('\n');
const [archive, replacement] = await Promise.all([ENTRIES, entriesOf(10)].map(makeZip));

const run = ({ url }, ...args) => fetchingExample('remote-zip.js', [url, ...args]);

async function assertLeavesNoFile(server, name, pattern) {
  const folder = tempDir();
  await assertFails(run(server, name, join(folder, 'out')), pattern);
  assert.deepEqual(fs.readdirSync(folder), []);
}

test('lists an archive with one small request', async () => {
  const server = await serveRanges(archive);
  assert.equal(await output(run(server)), LISTING);
  assert.deepEqual([server.requests.length, server.bytes < 100_000], [1, true]);
});

for (const { name, data } of ENTRIES.slice(1)) {
  test(`extracts the ${name} entry, and fetches little else`, async () => {
    const [server, path] = [await serveRanges(archive), join(tempDir(), 'out')];
    assert.equal(await output(run(server, name, path)), LISTING);
    sameBytes(fs.readFileSync(path), data);
    assert.ok(server.bytes < 3.5 * MiB);
  });

  test(`an object that is replaced midway is an error, and leaves no ${name} file`, async () => {
    const server = await serveRanges(archive, (answer, { number, request }) =>
      number < 4 ? answer : rangeAnswer(replacement, request.headers.range, { etag: '"two"' }),
    );
    await assertLeavesNoFile(server, name, /ECHANGED/);
  });
}

test('an entry that is damaged or not there is an error', async () => {
  const server = await serveRanges(Buffer.from(archive).fill(0, 9 * MiB, 9 * MiB + 8));
  await assertLeavesNoFile(server, 'stored', /stored is damaged/);
  await assertLeavesNoFile(server, 'missing', /missing is not in the archive/);
});

test('Ctrl-C stops a stalled extraction, and leaves no file', async () => {
  const server = await serveRanges(archive, ({ body }) => {
    if (body.length < MiB / 4) return;
    if (!child.killed) child.kill('SIGINT');
    return null;
  });
  const folder = tempDir();
  const child = run(server, 'deflated', join(folder, 'out'));
  await assertFails(child, /ECLOSED/);
  assert.deepEqual(fs.readdirSync(folder), []);
});
