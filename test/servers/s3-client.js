import { S3 } from '@aws-sdk/client-s3';
import { defer } from '../support/cleanup.js';

export const OBJECT = { Bucket: 'bucket', Key: 'key' };

/** A client with the SDK's default checksum, and the credentials that MinIO is started with. */
export function s3Client(endpoint, options) {
  const credentials = { accessKeyId: 'tester', secretAccessKey: 'only-on-loopback' };
  const fixed = { region: 'us-east-1', defaultsMode: 'legacy', forcePathStyle: true };
  const s3 = new S3({ endpoint, credentials, ...fixed, ...options });
  defer(() => s3.destroy());
  return s3;
}
