// A multipart upload that never completes with a mix of two versions of the file.
// Usage: node s3-upload.js FILE ENDPOINT BUCKET KEY (region and credentials as the SDK finds them)
import { S3 } from '@aws-sdk/client-s3';
import { open } from 'fd-slicer-next';

const PART_SIZE = 5 * 1024 * 1024;
const PARALLEL = 3;

const [path, endpoint, Bucket, Key] = process.argv.slice(2);
const s3 = new S3({ endpoint, forcePathStyle: true });
const file = await open(path, 'r', { detectChanges: true });
const parts = await file.split(PART_SIZE);
// S3 wants one part at least, even of an empty file.
if (parts.length === 0) parts.push(file.slice(0, 0));
const { UploadId } = await s3.createMultipartUpload({ Bucket, Key });

const Parts = [];
let [next, sent, failure] = [0, 0, undefined];
async function work() {
  while (next < parts.length && !failure) {
    const PartNumber = ++next;
    // The SDK retries a Buffer by itself, which it can't do with a stream.
    const Body = await parts[PartNumber - 1].bytes({ exact: true });
    const { ETag } = await s3.uploadPart({ Bucket, Key, UploadId, PartNumber, Body });
    Parts[PartNumber - 1] = { PartNumber, ETag };
    console.log(`${++sent} of ${parts.length} parts`);
  }
}
const note = (error) => {
  failure ??= error;
};

try {
  // Every worker stops before an abort, or a late part could outlive it.
  await Promise.all(Array.from({ length: PARALLEL }, () => work().catch(note)));
  if (failure) throw failure;
  await s3.completeMultipartUpload({ Bucket, Key, UploadId, MultipartUpload: { Parts } });
} catch (error) {
  await s3.abortMultipartUpload({ Bucket, Key, UploadId });
  throw error;
} finally {
  await file.close();
  s3.destroy();
}
