// As much of S3 as s3-upload.js needs, for answers that MinIO would never give.
import { collect } from '../support/events.js';
import { listen } from '../support/http.js';
import { example } from '../support/programs.js';

const ANSWERS = {
  create: '<Result><UploadId>id</UploadId></Result>',
  complete: '<Result><ETag>"whole"</ETag></Result>',
};

/** Notes the `requests`. `change(step)` may resolve to another body to answer with. */
export async function serveS3(change = () => {}) {
  const requests = [];
  const url = await listen(async (request, response) => {
    const post = request.url.includes('uploadId') ? 'complete' : 'create';
    const step = { POST: post, PUT: 'part', DELETE: 'abort' }[request.method];
    requests.push({ step, headers: request.headers, body: String(await collect(request)) });
    if (step === 'part') response.setHeader('etag', '"part"');
    response.end((await change(step)) ?? ANSWERS[step]);
  });
  return { url, requests };
}

/** Keeps the SDK from looking for settings or credentials anywhere else. */
const env = {
  AWS_PROFILE: undefined,
  AWS_SESSION_TOKEN: undefined,
  AWS_REGION: 'us-east-1',
  AWS_ACCESS_KEY_ID: 'tester',
  AWS_SECRET_ACCESS_KEY: 'only-on-loopback',
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
};

export const uploadToS3 = (path, url) =>
  example('s3-upload.js', [path, url, 'bucket', 'key'], { env });
