import assert from 'node:assert/strict';
import fs from 'node:fs';
import { S3 } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { defer } from '../support/cleanup.js';
import { MiB, noise, sameBytes } from '../support/data.js';
import { onFd } from '../support/kinds.js';
import { startS3 } from '../support/s3.js';

const data = noise(12 * MiB);
const second = data.subarray(6 * MiB);

// None of these passes a length. Each resolves to the bytes that the server stored.
const WAYS = {
  async PutObject(client, server, params, abortController) {
    await client.putObject(params, { abortSignal: abortController.signal });
    assert.deepEqual(server.stated, [second.length]);
    return server.object;
  },
  async UploadPart(client, server, params, abortController) {
    const input = { ...params, UploadId: 'id', PartNumber: 1 };
    await client.uploadPart(input, { abortSignal: abortController.signal });
    assert.deepEqual(server.stated, [second.length]);
    return server.parts.get('tag1');
  },
  async 'lib-storage'(client, server, params) {
    const totals = new Set();
    const upload = new Upload({ client, params });
    upload.on('httpUploadProgress', ({ total }) => totals.add(total));
    await upload.done();
    assert.deepEqual([...totals], [second.length]);
    return server.object;
  },
};

async function send(way, beforeSending) {
  const server = await startS3();
  const client = new S3({
    endpoint: server.url,
    forcePathStyle: true,
    region: 'us-east-1',
    // With its default checksum, the SDK turns any error of a body into an uncaught exception.
    requestChecksumCalculation: beforeSending && 'WHEN_REQUIRED',
    defaultsMode: 'standard',
    credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
  });
  defer(() => client.destroy());
  const { slicer, path } = onFd(data);
  const [, part] = await slicer.split(6 * MiB);
  beforeSending?.(path);
  // The SDK does not watch its body for errors, so the request must be aborted for it.
  const controller = new AbortController();
  const Body = part.createReadStream().on('error', (error) => controller.abort(error));
  return {
    server,
    Body,
    sending: way(client, server, { Bucket: 'bucket', Key: 'key', Body }, controller),
  };
}

for (const [name, way] of Object.entries(WAYS)) {
  test(`${name} takes a part's stream with no length given`, async () => {
    sameBytes(await (await send(way)).sending, second);
  });

  test(`${name} stores nothing whole if the file is shorter than byteLength`, async () => {
    const { server, Body, sending } = await send(way, (path) => fs.truncateSync(path, 11.5 * MiB));
    await assert.rejects(sending);
    assert.deepEqual([Body.errored.code, server.object], ['EPARTIALREAD', undefined]);
    if (name === 'UploadPart') assert.equal(server.parts.size, 0);
  });
}
