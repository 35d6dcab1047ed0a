import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { KiB, MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { listen, parseRange, rangeAnswer, send } from '../support/http.js';
import { assertFails, output } from '../support/programs.js';
import { fetchingExample } from './fetching.js';

const [data, other] = [noise(4 * MiB), noise(4 * MiB, 1)];
const [HALF, TAIL] = [data.length / 2, 69 * KiB];
const DATE = 'Sun, 09 Sep 2001 01:46:40 GMT';

/**
 * A server, and a file to download to that has the content 'old'. The test may change the server's
 * `bytes` and `validators` at any time.
 */
async function setUp(validators = { etag: '"one"' }) {
  const path = tempFile('old');
  const server = { bytes: data, validators, starts: [], stalled: [], stalls: false };
  const origin = await listen(({ headers: { range } }, response) => {
    const answer = rangeAnswer(server.bytes, range, server.validators);
    const { start = 0, end = 0 } = parseRange(range, server.bytes.length) ?? {};
    server.starts.push(start);
    const isOpening = range?.startsWith('bytes=-');
    if (!server.stalls || isOpening || end <= HALF) return send(response, answer);
    response.writeHead(answer.status, { ...answer.headers, 'content-length': answer.body.length });
    response.write(server.bytes.subarray(start, HALF));
    server.stalled.push(response);
  });
  const url = `${origin}object?signature=secret`;
  const run = (from = url) => fetchingExample('parallel-download.js', [from, path]);
  const partials = () =>
    fs
      .readdirSync(dirname(path))
      .map((name) => join(dirname(path), name))
      .filter((each) => each !== path);

  /** Starts a download that gets no byte past the middle, and resolves once some are on disk. */
  async function runHalfway() {
    server.stalls = true;
    const child = run();
    const hasBegun = () => partials().some((each) => fs.statSync(each).size >= MiB);
    // Polling without a pause would take a core away from the download.
    while (child.exitCode === null && !(hasBegun() && server.stalled.length > 0)) await sleep(5);
    if (child.exitCode !== null) assert.fail((await child.done).stderr);
    return { child };
  }

  /** Kills a download midway, and resolves to the path of what it left. */
  async function interrupt() {
    const { child } = await runHalfway();
    child.kill('SIGKILL');
    await child.done;
    assert.equal(fs.readFileSync(path, 'utf8'), 'old');
    Object.assign(server, { stalls: false, starts: [] });
    assert.equal(partials().length, 1);
    return partials()[0];
  }

  async function assertDownloads(from) {
    await output(run(from));
    sameBytes(fs.readFileSync(path), server.bytes);
    assert.deepEqual(partials(), []);
  }

  return { server, url, path, run, runHalfway, interrupt, assertDownloads };
}

test('gives the file, an empty one too', async () => {
  const { server, assertDownloads } = await setUp();
  for (server.bytes of [data, Buffer.alloc(0)]) await assertDownloads();
});

test('shows its progress on stderr', async () => {
  const { stdout, stderr } = await (await setUp()).run().done;
  assert.equal(stdout, '');
  assert.match(stderr, /^(\r\d\d?% of 4194304 bytes)+\r100% of 4194304 bytes\n$/);
});

test('leaves nothing of the URL on disk when it is killed, and then fetches only the rest', async () => {
  const { server, interrupt, assertDownloads } = await setUp();
  const partial = await interrupt();
  assert.match(partial, /data\.[\da-f]{32}\.part$/);
  const { size } = fs.statSync(partial);
  sameBytes(fs.readFileSync(partial), data.subarray(0, size));
  await assertDownloads();
  // A request may begin a little earlier, at the boundary of a block.
  assert.ok(Math.min(...server.starts) > size - 256 * KiB, `${server.starts} after ${size}`);
});

const LEFTOVERS = {
  'is empty': Buffer.alloc(0),
  'ends at an odd byte': data.subarray(0, 12_345),
  'ends within the tail': data.subarray(0, -TAIL / 2),
  'is whole': data,
  'is longer than the object': Buffer.concat([other, other]),
};
test(`gives the file if the partial file ${Object.keys(LEFTOVERS).join(', or ')}`, async () => {
  const { path, interrupt, assertDownloads } = await setUp();
  const partial = await interrupt();
  for (const bytes of Object.values(LEFTOVERS)) {
    fs.writeFileSync(path, 'old');
    fs.writeFileSync(partial, bytes);
    await assertDownloads();
  }
});

// In each case the second run finds other bytes, with the same validators unless they are given.
const CHANGES = {
  ETag: { validators: { etag: '"two"' } },
  date: { validators: { etag: '"one"', 'last-modified': DATE } },
  size: { bytes: other.subarray(1) },
  query: { suffix: '&id=2' },
};
test(`starts over if only the ${Object.keys(CHANGES).join(', or the ')} has changed`, async () => {
  const { server, url, path, interrupt, assertDownloads } = await setUp();
  const partial = await interrupt();
  const [saved, first] = [fs.readFileSync(partial), server.validators];
  for (const { validators = first, bytes = other, suffix = '' } of Object.values(CHANGES)) {
    fs.writeFileSync(path, 'old');
    fs.writeFileSync(partial, saved);
    Object.assign(server, { bytes, validators });
    await assertDownloads(url + suffix);
  }
});

const WEAK_VALIDATORS = {
  'the ETag is weak': { etag: 'W/"one"' },
  'there is a date and no ETag': { 'last-modified': DATE },
  'there is no validator': {},
};
for (const [weakness, validators] of Object.entries(WEAK_VALIDATORS)) {
  test(`starts over if ${weakness}`, async () => {
    const { server, interrupt, assertDownloads } = await setUp(validators);
    await interrupt();
    server.bytes = other;
    await assertDownloads();
  });
}

test('fails if the object is replaced midway, and leaves the old file as it was', async () => {
  const { server, path, runHalfway, assertDownloads } = await setUp();
  const { child } = await runHalfway();
  Object.assign(server, { bytes: other, validators: { etag: '"two"' }, stalls: false });
  for (const response of server.stalled) response.destroy();
  await assertFails(child, /ECHANGED/);
  assert.equal(fs.readFileSync(path, 'utf8'), 'old');
  await assertDownloads();
});

test('does not save a sign-in page as the file, unless a web page is wanted', async () => {
  const page = Buffer.from('<html>Sign in</html>');
  const url = await listen((request, response) => {
    if (request.url !== '/sign-in') return response.writeHead(302, { location: '/sign-in' }).end();
    send(response, rangeAnswer(page, request.headers.range, { 'content-type': 'text/html' }));
  });
  const path = tempFile('old');
  await assertFails(fetchingExample('parallel-download.js', [url, path]), /sent a web page/);
  assert.equal(fs.readFileSync(path, 'utf8'), 'old');
  await output(fetchingExample('parallel-download.js', [url, `${path}.html`]));
  sameBytes(fs.readFileSync(`${path}.html`), page);
});

test('does not say 100% if the file cannot be given its name', async () => {
  const { path, run } = await setUp();
  fs.rmSync(path);
  fs.mkdirSync(path);
  const child = run();
  await assertFails(child, /EISDIR/);
  assert.doesNotMatch((await child.done).stderr, /100%/);
});

test("removes no other file, not even another download's partial file", async () => {
  const { path, run } = await setUp();
  const others = [`${path}.part`, `${path}.1.part`, `${path}.zip.${'0'.repeat(32)}.part`];
  for (const each of others) fs.writeFileSync(each, 'keep');
  await output(run());
  for (const each of others) assert.equal(fs.readFileSync(each, 'utf8'), 'keep');
});
