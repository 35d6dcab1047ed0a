// The S3 SDK and presigned URLs against MinIO. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { GetObjectCommand, S3 } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { createFromBuffer } from 'fd-slicer-next';
import { openUrl } from 'fd-slicer-next/http';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { collect } from '../support/events.js';
import { onFd } from '../support/kinds.js';
import { importFromManual } from '../support/manual.js';
import { example, output } from '../support/programs.js';
import { makeZip } from '../support/zip.js';
import { startMinio } from './programs.js';

const data = noise(40 * MiB);
const where = { Bucket: 'bucket', Key: 'key' };
const storedIn = async (s3) => collect((await s3.getObject(where)).Body);
const presign = (s3, options) => getSignedUrl(s3, new GetObjectCommand(where), options);

describe('a presigned URL', () => {
  test('is read whole at every size, as the manual shows', async () => {
    const { s3 } = await startMinio();
    const { openObject } = await importFromManual('docs/remote.md', 'Objects in S3');
    for (const size of [0, 1, 69 * KiB, 69 * KiB + 1, data.length]) {
      await s3.putObject({ ...where, Body: data.subarray(0, size) });
      const slicer = await openObject(s3, where.Bucket, where.Key);
      sameBytes(await collect(slicer.createReadStream()), data.subarray(0, size));
      await slicer.close();
    }
  });

  test('fails once its object is replaced or deleted, and names no signature', async () => {
    const { s3 } = await startMinio();
    await s3.putObject({ ...where, Body: data.subarray(0, MiB) });
    const slicer = await openUrl(await presign(s3));
    await s3.putObject({ ...where, Body: data.subarray(MiB, 2 * MiB) });
    await assert.rejects(slicer.bytes(), { code: 'ECHANGED', status: 206 });
    await s3.deleteObject(where);
    await assert.rejects(slicer.bytes(), { code: 'EHTTPSTATUS', status: 404 });
    const expired = await presign(s3, { signingDate: new Date(Date.now() - 60_000), expiresIn: 1 });
    await assert.rejects(openUrl(expired), {
      status: 403,
      message: /403, GET [^?]*\/bucket\/key$/,
    });
  });

  test('gives remote-zip.js an entry', async () => {
    const { s3 } = await startMinio();
    const entry = { name: 'entry', data: data.subarray(0, 3 * MiB) };
    await s3.putObject({ ...where, Body: await makeZip([entry]) });
    const path = join(tempDir(), 'out');
    await output(example('remote-zip.js', [await presign(s3), 'entry', path]));
    sameBytes(fs.readFileSync(path), entry.data);
  });
});

// None of these passes a length.
const WAYS = {
  PutObject: (s3, Body, abortSignal) => s3.putObject({ ...where, Body }, { abortSignal }),
  async UploadPart(s3, Body, abortSignal) {
    const { UploadId } = await s3.createMultipartUpload(where);
    const input = { ...where, UploadId, PartNumber: 1, Body };
    const Parts = [{ PartNumber: 1, ETag: (await s3.uploadPart(input, { abortSignal })).ETag }];
    await s3.completeMultipartUpload({ ...where, UploadId, MultipartUpload: { Parts } });
  },
  async 'lib-storage'(client, Body) {
    const totals = new Set();
    const upload = new Upload({ client, params: { ...where, Body } });
    await upload.on('httpUploadProgress', ({ total }) => totals.add(total)).done();
    assert.deepEqual([...totals], [Body.byteLength]);
  },
};

for (const [name, send] of Object.entries(WAYS)) {
  test(`${name} takes the stream of a large part, of a file or a buffer, with no length given`, async () => {
    const { s3 } = await startMinio();
    for (const [index, slicer] of [onFd(data).slicer, createFromBuffer(data)].entries()) {
      const part = (await slicer.split(20 * MiB))[index];
      await send(s3, part.createReadStream());
      sameBytes(await storedIn(s3), data.subarray(part.start, part.end));
    }
  });

  test(`${name} stores nothing if the file is shorter than byteLength`, async () => {
    const { url } = await startMinio();
    // With its default checksum, the SDK turns any error of a body into an uncaught exception.
    const s3 = new S3({
      endpoint: url,
      forcePathStyle: true,
      requestChecksumCalculation: 'WHEN_REQUIRED',
    });
    defer(() => s3.destroy());
    const { slicer, path } = onFd(data);
    const [, part] = await slicer.split(6 * MiB);
    fs.truncateSync(path, 11.5 * MiB);
    // The SDK does not watch its body for errors, so the request must be aborted for it.
    const controller = new AbortController();
    const Body = part.createReadStream().on('error', (error) => controller.abort(error));
    await assert.rejects(send(s3, Body, controller.signal));
    assert.equal(Body.errored.code, 'EPARTIALREAD');
    await assert.rejects(s3.headObject(where), { name: 'NotFound' });
  });
}
