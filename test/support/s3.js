import { collect } from './events.js';
import { listen } from './http.js';

/** Keeps the SDK from looking for credentials anywhere. These are the ones that s3rver expects. */
export const SDK_ENV = {
  AWS_REGION: 'us-east-1',
  AWS_PROFILE: undefined,
  AWS_ACCESS_KEY_ID: 'S3RVER',
  AWS_SECRET_ACCESS_KEY: 'S3RVER',
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
};

/** Undoes the `aws-chunked` encoding: a length in hex on a line, that many bytes, and so on. */
function unchunk(sent) {
  const pieces = [];
  for (let at = 0, length = 1; length > 0; at += length + 2) {
    const lineEnd = sent.indexOf('\r\n', at);
    length = Number.parseInt(sent.toString('latin1', at, lineEnd), 16);
    at = lineEnd + 2;
    pieces.push(sent.subarray(at, at + length));
  }
  return Buffer.concat(pieces);
}

/** PutObject and the four calls of S3's multipart API. `onPart` may return a status to fail a part with. */
export async function startS3(onPart = () => {}) {
  const s3 = { parts: new Map(), attempts: [], stated: [], mostAtOnce: 0 };
  let atOnce = 0;
  s3.url = await listen(async (request, response) => {
    const query = new URL(request.url, s3.url).searchParams;
    const number = Number(query.get('partNumber'));
    const status = number && onPart(number, s3.attempts.push(number));
    s3.mostAtOnce = Math.max(s3.mostAtOnce, ++atOnce);
    const sent = await collect(request).catch(() => undefined);
    atOnce--;
    if (!sent) return;
    const stated = request.headers['x-amz-decoded-content-length'];
    const body = stated ? unchunk(sent) : sent;
    if (stated) s3.stated.push(Number(stated));
    if (status) return response.writeHead(status).end('<Error><Code>InternalError</Code></Error>');
    if (query.has('uploads')) return response.end('<Result><UploadId>id</UploadId></Result>');
    if (number) {
      s3.parts.set(`tag${number}`, body);
      return response.writeHead(200, { etag: `tag${number}` }).end();
    }
    if (request.method === 'PUT') {
      s3.object = body;
      return response.end();
    }
    if (request.method === 'DELETE') {
      s3.aborted = true;
      return response.writeHead(204).end();
    }
    s3.object = Buffer.concat(
      String(body)
        .match(/tag\d+/g)
        .map((tag) => s3.parts.get(tag)),
    );
    response.end('<Result><ETag>whole</ETag></Result>');
  });
  return s3;
}
