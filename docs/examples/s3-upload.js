// A multipart upload that never completes with a mix of two versions of the file.
// Usage: node s3-upload.js FILE ENDPOINT BUCKET KEY (region and credentials as the SDK finds them)
import { S3 } from '@aws-sdk/client-s3';
import { open } from 'fd-slicer-next';

const PART_SIZE = 5 * 1024 * 1024;
const PARALLEL = 3;
const ATTEMPTS = 3;

const [path, endpoint, Bucket, Key] = process.argv.slice(2);
const s3 = new S3({ endpoint, forcePathStyle: true, requestChecksumCalculation: 'WHEN_REQUIRED' });
const file = await open(path, 'r', { detectChanges: true });

async function sendPart(UploadId, part, PartNumber) {
  for (let attempt = 1; ; attempt++) {
    const Body = part.createReadStream({ exact: true });
    // The SDK does not watch its body for errors, so the request must be aborted for it.
    const unreadable = new AbortController();
    Body.on('error', (error) => unreadable.abort(error));
    try {
      const input = {
        Bucket,
        Key,
        UploadId,
        PartNumber,
        Body,
        ContentLength: part.end - part.start,
      };
      const { ETag } = await s3.uploadPart(input, { abortSignal: unreadable.signal });
      return { PartNumber, ETag };
    } catch (error) {
      // A file that changed will not get better. The network may.
      unreadable.signal.throwIfAborted();
      if (attempt === ATTEMPTS) throw error;
    } finally {
      Body.destroy();
    }
  }
}

async function sendAll(UploadId, parts) {
  const Parts = [];
  let [next, sent, failure] = [0, 0, undefined];
  const work = async () => {
    while (next < parts.length && !failure) {
      const index = next++;
      Parts[index] = await sendPart(UploadId, parts[index], index + 1);
      console.log(`${++sent} of ${parts.length} parts`);
    }
  };
  const note = (error) => {
    failure ??= error;
  };
  // Every worker stops before the abort, or a late part could outlive it.
  await Promise.all(Array.from({ length: PARALLEL }, () => work().catch(note)));
  if (failure) throw failure;
  return Parts;
}

try {
  const parts = await file.split(PART_SIZE);
  // S3 wants one part at least, even of an empty file.
  if (parts.length === 0) parts.push(file.slice(0, 0));
  const { UploadId } = await s3.createMultipartUpload({ Bucket, Key });
  try {
    const Parts = await sendAll(UploadId, parts);
    await s3.completeMultipartUpload({ Bucket, Key, UploadId, MultipartUpload: { Parts } });
  } catch (error) {
    await s3.abortMultipartUpload({ Bucket, Key, UploadId });
    throw error;
  }
} finally {
  await file.close();
  s3.destroy();
}
