import assert from 'node:assert/strict';
import fs from 'node:fs';
import { MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { example, output } from '../support/programs.js';
import { SDK_ENV, startS3 } from '../support/s3.js';

const PART = 5 * MiB;
const data = noise(6 * PART + 1234);

const upload = (path, s3) =>
  example('s3-upload.js', [path, s3.url, 'bucket', 'key'], { env: SDK_ENV });

test('uploads a few parts at a time, shows progress, and retries a failed part', async () => {
  let failures = 1;
  const s3 = await startS3((number) => number === 2 && failures-- > 0 && 500);
  assert.match(await output(upload(tempFile(data), s3)), /^1 of 7 parts.*7 of 7 parts$/s);
  sameBytes(s3.object, data);
  assert.deepEqual(s3.attempts.sort(), [1, 2, 2, 3, 4, 5, 6, 7]);
  assert.ok(s3.mostAtOnce <= 3);
});

test('uploads an empty file', async () => {
  const s3 = await startS3();
  await output(upload(tempFile(), s3));
  assert.equal(s3.object.length, 0);
});

test('aborts when a part keeps failing', async () => {
  const s3 = await startS3((number) => number === 1 && 500);
  assert.equal((await upload(tempFile(data), s3).done).status, 1);
  assert.deepEqual([s3.aborted, s3.object], [true, undefined]);
});

const EDITS = {
  edited: (path) => fs.writeFileSync(path, Buffer.alloc(data.length), { flag: 'r+' }),
  truncated: (path) => fs.truncateSync(path, PART),
};
for (const [change, edit] of Object.entries(EDITS)) {
  test(`aborts when the file is ${change} midway, and no whole part is a mix`, async () => {
    const path = tempFile(data);
    const s3 = await startS3((_number, attempts) => void (attempts === 4 && edit(path)));
    const { status, stderr } = await upload(path, s3).done;
    assert.match(stderr, /ECHANGED/);
    assert.deepEqual([status, s3.aborted, s3.object], [1, true, undefined]);
    assert.ok(s3.parts.size > 0);
    for (const [tag, body] of s3.parts) {
      sameBytes(body, data.subarray((tag.slice(3) - 1) * PART).subarray(0, PART));
    }
  });
}
