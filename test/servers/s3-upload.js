// The example against MinIO. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { serveS3, uploadToS3 } from '../examples/s3-mock.js';
import { MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { collect } from '../support/events.js';
import { assertFails, example, output } from '../support/programs.js';
import { startMinio } from './programs.js';
import { proxyTo } from './proxy.js';

const PART = 5 * MiB;
const data = noise(6 * PART + 1234);
const where = { Bucket: 'bucket', Key: 'key' };

async function upload(path, onPart = () => {}) {
  const { url, s3 } = await startMinio();
  const attempts = [];
  const proxy = await proxyTo(url, (number, request) =>
    onPart(number, attempts.push(number), request),
  );
  return {
    attempts,
    child: example('s3-upload.js', [path, proxy, where.Bucket, where.Key, '5']),
    stored: async () => collect((await s3.getObject(where)).Body),
    async assertAborted() {
      await assert.rejects(s3.headObject(where), { name: 'NotFound' });
      const { Uploads = [] } = await s3.listMultipartUploads({ Bucket: 'bucket', Prefix: 'key' });
      assert.deepEqual(Uploads, []);
    },
  };
}

test('uploads a few parts at a time, shows progress, and retries a failed part', async () => {
  let [failures, atOnce, most] = [1, 0, 0];
  const { child, stored, attempts } = await upload(tempFile(data), (number, _count, request) => {
    most = Math.max(most, ++atOnce);
    request.on('end', () => atOnce--);
    return number === 2 && failures-- > 0 && 500;
  });
  assert.match(await output(child), /^1 of 7 parts.*7 of 7 parts$/s);
  sameBytes(await stored(), data);
  assert.deepEqual(attempts.sort(), [1, 2, 2, 3, 4, 5, 6, 7]);
  assert.ok(most <= 4);
});

test('uploads an empty file', async () => {
  const { child, stored } = await upload(tempFile());
  await output(child);
  assert.equal((await stored()).length, 0);
});

test('makes the parts of a large file large enough for 10,000', async () => {
  const [path, size, lengths] = [tempFile(), 10_000 * 6 * MiB + 1, new Set()];
  fs.truncateSync(path, size);
  const { child } = await upload(
    path,
    (_number, _count, { headers }) => lengths.add(Number(headers['content-length'])) && 403,
  );
  assert.equal((await child.done).status, 1);
  assert.deepEqual([...lengths], [7 * MiB]);
});

const FAULTS = {
  'keeps failing': () => 500,
  'is damaged on the way': (request) => void request.once('data', (chunk) => chunk.reverse()),
};
for (const [fault, act] of Object.entries(FAULTS)) {
  test(`aborts when a part ${fault}`, async () => {
    const { child, assertAborted } = await upload(
      tempFile(data),
      (number, _count, request) => number === 1 && act(request),
    );
    assert.equal((await child.done).status, 1);
    await assertAborted();
  });
}

const EDITS = {
  edited: (path) => fs.writeFileSync(path, Buffer.alloc(data.length), { flag: 'r+' }),
  truncated: (path) => fs.truncateSync(path, PART),
};
for (const [change, edit] of Object.entries(EDITS)) {
  test(`aborts when the file is ${change} midway`, async () => {
    const path = tempFile(data);
    const { child, assertAborted } = await upload(
      path,
      (_number, count) => void (count === 2 && edit(path)),
    );
    await assertFails(child, /ECHANGED/);
    await assertAborted();
  });
}

for (const step of ['create', 'complete']) {
  test(`fails if a sign-in page with status 200 answers the request to ${step}`, async () => {
    const { url } = await serveS3((each) => (each === step ? '<html>Sign in</html>' : undefined));
    await assertFails(uploadToS3(tempFile('content'), url), /^Error: the server did not/m);
  });
}

test('aborts at Ctrl-C, after the part in flight', async () => {
  const { url, requests } = await serveS3(async (step) => {
    if (step !== 'part') return;
    child.kill('SIGINT');
    await new Promise((resolve) =>
      child.stderr.on('data', (text) => text.includes('Cancelling') && resolve()),
    );
  });
  const child = uploadToS3(tempFile('content'), url);
  await assertFails(child, /^Error: cancelled/m);
  assert.deepEqual(
    requests.map(({ step }) => step),
    ['create', 'part', 'abort'],
  );
});
