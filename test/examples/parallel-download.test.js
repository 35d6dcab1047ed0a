import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { KiB, MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { until } from '../support/events.js';
import { listen, parseRange, rangeAnswer, send } from '../support/http.js';
import { assertFails, example, output } from '../support/programs.js';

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
  const run = (from = url) => example('parallel-download.js', [from, path]);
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
    await until(() => child.exitCode !== null || (hasBegun() && server.stalled.length > 0));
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

test('fetches only the rest after it was killed', async () => {
  const { server, interrupt, assertDownloads } = await setUp();
  const { size } = fs.statSync(await interrupt());
  await assertDownloads();
  // A request may begin a little earlier, at the boundary of a block.
  assert.ok(Math.min(...server.starts) > size - 256 * KiB, `${server.starts} after ${size}`);
});

test('leaves nothing of the URL on disk', async () => {
  const partial = await (await setUp()).interrupt();
  assert.match(partial, /data\.[\da-f]{32}\.part$/);
  const saved = fs.readFileSync(partial);
  sameBytes(saved, data.subarray(0, saved.length));
});

const LEFTOVERS = {
  'is empty': Buffer.alloc(0),
  'ends at an odd byte': data.subarray(0, 12_345),
  'ends within the tail': data.subarray(0, -TAIL / 2),
  'is whole': data,
  'is longer than the object': Buffer.concat([other, other]),
};
for (const [state, bytes] of Object.entries(LEFTOVERS)) {
  test(`gives the file if the partial file ${state}`, async () => {
    const { interrupt, assertDownloads } = await setUp();
    fs.writeFileSync(await interrupt(), bytes);
    await assertDownloads();
  });
}

// In each case the second run finds other bytes, with the same validators unless they are given.
const CHANGES = {
  'the ETag has changed': { after: { etag: '"two"' } },
  'only the date has changed': { after: { etag: '"one"', 'last-modified': DATE } },
  'only the size has changed': { bytes: other.subarray(1) },
  'only the query has changed': { suffix: '&id=2' },
  'the ETag is weak': { before: { etag: 'W/"one"' } },
  'there is a date and no ETag': { before: { 'last-modified': DATE } },
  'there is no validator': { before: {} },
};
for (const [change, { before, after, bytes = other, suffix = '' }] of Object.entries(CHANGES)) {
  test(`starts over if ${change}`, async () => {
    const { server, url, interrupt, assertDownloads } = await setUp(before);
    await interrupt();
    Object.assign(server, { bytes, validators: after ?? server.validators });
    await assertDownloads(url + suffix);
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

test("removes no other file, not even another download's partial file", async () => {
  const { path, run } = await setUp();
  const others = [`${path}.part`, `${path}.1.part`, `${path}.zip.${'0'.repeat(32)}.part`];
  for (const each of others) fs.writeFileSync(each, 'keep');
  await output(run());
  for (const each of others) assert.equal(fs.readFileSync(each, 'utf8'), 'keep');
});
