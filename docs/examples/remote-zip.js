// Lists a zip in S3, and extracts one entry if it is named, without downloading the rest.
// Usage: node remote-zip.js ENDPOINT BUCKET KEY [ENTRY FILE] (region and credentials as the SDK finds them)
import { createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { S3 } from '@aws-sdk/client-s3';
import { createFromReader } from 'fd-slicer-next';
import yauzl from 'yauzl';

const [endpoint, Bucket, Key, name, path] = process.argv.slice(2);
const s3 = new S3({ endpoint, forcePathStyle: true });
const { ContentLength, ETag } = await s3.headObject({ Bucket, Key });

const object = createFromReader({
  size: ContentLength,
  async read(position, length) {
    // HTTP's last byte is inclusive.
    const Range = `bytes=${position}-${position + length - 1}`;
    // The slicer waits for a call in flight, so each needs a limit of its own.
    const abortSignal = AbortSignal.timeout(60_000);
    const part = await s3.getObject({ Bucket, Key, Range, IfMatch: ETag }, { abortSignal });
    // S3 refuses the request if the object was replaced. Some of its imitations don't.
    if (part.ETag !== ETag) throw new Error(`${Key} was replaced while it was being read`);
    return part.Body.transformToByteArray();
  },
  close: () => s3.destroy(),
});

async function extract(zip, entry) {
  const stream = await zip.openReadStreamPromise(entry);
  try {
    await pipeline(stream, createWriteStream(path));
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  }
}

try {
  const zip = await yauzl.fromRandomAccessReaderPromise(object, ContentLength, {
    autoClose: false,
  });
  let wanted;
  for await (const entry of zip.eachEntry()) {
    console.log(entry.uncompressedSize, entry.fileName);
    if (entry.fileName === name) wanted = entry;
  }
  if (wanted) await extract(zip, wanted);
  else if (name) throw new Error(`${name} is not in ${Key}`);
} finally {
  await object.close();
}
