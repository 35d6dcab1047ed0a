// Uploading the large file to MinIO, four parts at a time. The SDK is loaded before the timing starts.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { startMinio } from '../servers/programs.js';
import { cleanUp } from '../support/cleanup.js';
import { MiB } from '../support/data.js';
import { projectDir, ROOT } from '../support/programs.js';
import { assertData, FILE_SIZE, input } from './fixtures.js';
import { OURS } from './harness.js';

const where = { Bucket: 'bucket', Key: 'key' };

function ours() {
  const copy = join(projectDir(), 's3-upload.js');
  const source = fs.readFileSync(join(ROOT, 'docs/examples/s3-upload.js'), 'utf8');
  fs.writeFileSync(copy, source.replace("'fd-slicer-next'", `'${OURS}'`));
  console.log = () => {};
  return ({ url }, partMiB) => {
    process.argv.splice(2, Infinity, input('large'), url, where.Bucket, where.Key, `${partMiB}`);
    return import(pathToFileURL(copy));
  };
}

async function libStorage() {
  const { Upload } = await import('@aws-sdk/lib-storage');
  return ({ s3 }, partMiB) => {
    const params = { ...where, Body: fs.createReadStream(input('large'), { highWaterMark: MiB }) };
    return new Upload({ client: s3, params, partSize: partMiB * MiB, queueSize: 4 }).done();
  };
}

const job = (partMiB) => ({
  contenders: { ours, '@aws-sdk/lib-storage': libStorage },
  async prepare(upload) {
    const minio = await startMinio(process.env.BENCH_OUTPUT);
    return {
      run: () => upload(minio, partMiB),
      async verify() {
        let position = 0;
        for await (const chunk of (await minio.s3.getObject(where)).Body) {
          assertData(chunk, position);
          position += chunk.length;
        }
        assert.equal(position, FILE_SIZE);
        await cleanUp();
      },
    };
  },
});

export const UPLOAD_JOBS = {
  'upload to S3 in parts of 8 MiB': job(8),
  'upload to S3 in parts of 64 MiB': job(64),
};
