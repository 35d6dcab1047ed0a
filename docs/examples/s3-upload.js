// A multipart upload that never completes with a mix of two versions of the file. It streams each part,
// so its memory does not depend on their size.
// Usage: node s3-upload.js FILE ENDPOINT BUCKET KEY [PART_MIB] (region and credentials as the SDK finds them)
import { setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import { S3 } from '@aws-sdk/client-s3';
import { open } from 'fd-slicer-next';

const MiB = 1024 * 1024;
const PARALLEL = 4;
const ATTEMPTS = 3;

const [path, endpoint, Bucket, Key, partMiB = 8] = process.argv.slice(2);
if (!Key || !(partMiB > 0)) {
  throw new Error('Usage: node s3-upload.js FILE ENDPOINT BUCKET KEY [PART_MIB]');
}
const requestHandler = { connectionTimeout: 60_000, socketTimeout: 60_000 };
const s3 = new S3({ endpoint, forcePathStyle: true, requestHandler });
const file = await open(path, 'r', { detectChanges: true });
// S3 takes 10,000 parts at most, and all but the last must have 5 MiB.
const leastMiB = Math.max(5, Math.ceil((await file.size()) / 10_000 / MiB));
const parts = await file.split(Math.max(leastMiB, partMiB) * MiB);
// It wants one part at least, even of an empty file.
if (parts.length === 0) parts.push(file.slice(0, 0, { exact: true }));
const { UploadId } = await s3.createMultipartUpload({ Bucket, Key, ChecksumAlgorithm: 'CRC32' });
// The SDK takes any page with status 200, such as a proxy's sign-in page, for a success.
if (!UploadId) throw new Error('the server did not begin the upload');

/** Stands in for `zlib.crc32`, which came with Node 20.15. */
function slowCrc32(bytes, previous) {
  let crc = ~previous;
  for (let i = 0; i < bytes.length; i++) {
    crc ^= bytes[i];
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (0xedb88320 & -(crc & 1));
  }
  return ~crc >>> 0;
}
const crc32 = zlib.crc32 ?? slowCrc32;

/** Left to work this out itself, the SDK would crash if a part's stream failed. */
async function checksumOf(part, scratch) {
  let crc = 0;
  for (let position = 0; position < part.byteLength; position += scratch.length) {
    const { bytesRead } = await part.read(scratch, { position });
    crc = crc32(scratch.subarray(0, bytesRead), crc);
  }
  return Buffer.from(crc.toString(16).padStart(8, '0'), 'hex').toString('base64');
}

// The SDK neither retries a stream nor listens for its errors, so this does both.
async function send(part, PartNumber, ChecksumCRC32) {
  for (let attempt = 1; ; attempt++) {
    const controller = new AbortController();
    const Body = part.createReadStream({ highWaterMark: MiB });
    Body.on('error', () => controller.abort());
    try {
      const input = { Bucket, Key, UploadId, PartNumber, ChecksumCRC32, Body };
      const { ETag } = await s3.uploadPart(input, { abortSignal: controller.signal });
      return { PartNumber, ETag, ChecksumCRC32 };
    } catch (error) {
      if (Body.errored || attempt === ATTEMPTS) throw Body.errored ?? error;
      await sleep(250 * 2 ** attempt);
    } finally {
      Body.destroy();
    }
  }
}

const Parts = [];
let [next, sent, failure] = [0, 0, undefined];
async function work() {
  const scratch = Buffer.alloc(MiB);
  while (next < parts.length && !failure) {
    const index = next++;
    Parts[index] = await send(parts[index], index + 1, await checksumOf(parts[index], scratch));
    console.log(`${++sent} of ${parts.length} parts`);
  }
}
const note = (error) => {
  failure ??= error;
};
// S3 keeps, and bills for, the parts of an upload that is neither completed nor aborted.
process.once('SIGINT', () => {
  console.error('Cancelling once the parts in flight are done. Press Ctrl-C again to quit now.');
  note(new Error('cancelled'));
});

try {
  // Every worker stops before an abort, or a late part could outlive it.
  await Promise.all(Array.from({ length: PARALLEL }, () => work().catch(note)));
  if (failure) throw failure;
  const input = { Bucket, Key, UploadId, MultipartUpload: { Parts } };
  const { ETag } = await s3.completeMultipartUpload(input);
  if (!ETag) throw new Error('the server did not complete the upload');
} catch (error) {
  await s3.abortMultipartUpload({ Bucket, Key, UploadId }).catch(console.error);
  throw error;
} finally {
  await file.close();
  s3.destroy();
}
