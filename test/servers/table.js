// The real servers that parity.js reads.
import { GetObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { MiB } from '../support/data.js';
import { makeCertificate } from './certificate.js';
import {
  startApache,
  startAzurite,
  startBusyBox,
  startMinio,
  startNginx,
  startSecureNginx,
  startSirv,
  startVite,
} from './programs.js';

/**
 * A row whose server refuses some requests with the status `refusal`. Its largest object takes
 * seconds to read, so a client that only retries runs out of attempts.
 */
const limited = (settings, refusal) => ({
  start: () => startNginx(settings),
  largest: 24 * MiB,
  refusal,
});

/** nginx, where each file is reached by a redirect from /moved/ to `folder`. */
async function startRedirecting(folder) {
  const { url, put } = await startNginx(`
    location ~ ^/moved/(.*) { return 302 /${folder}/$1; }
    location /${folder}/ { rewrite ([^/]*)$ /$1 break; }`);
  return { put: (name, bytes) => put(name, bytes).replace(url, `${url}moved/`) };
}

async function startTrusted() {
  const certificate = makeCertificate();
  const { put } = await startSecureNginx(certificate);
  return { put, env: { NODE_EXTRA_CA_CERTS: certificate.ca } };
}

/** MinIO, where each object is stored with `metadata` and read by a presigned URL. */
async function startBucket(metadata) {
  const { s3 } = await startMinio();
  async function put(Key, Body) {
    await s3.putObject({ Bucket: 'bucket', Key, Body, ...metadata });
    return getSignedUrl(s3, new GetObjectCommand({ Bucket: 'bucket', Key }));
  }
  return { put };
}

/**
 * `start()` resolves to `{ put, env }`. `put(name, bytes)` stores or replaces an object and gives
 * its URL, and `env` is what a client's process needs, if anything. `largest` is the largest size to
 * read. `shows` has patterns for the headers of a plain GET, which prove that the row is set up as
 * its name says. They are those of the first answer, before any redirect is followed.
 */
export const SERVERS = {
  nginx: { start: () => startNginx(), largest: 24 * MiB },
  'nginx without ETags': { start: () => startNginx('etag off;'), shows: { etag: /^$/ } },
  'nginx with gzip': {
    start: () => startNginx('gzip on; gzip_types *; gzip_min_length 1;'),
    shows: { 'content-encoding': /gzip/ },
  },
  'nginx with limit_conn 1': limited('limit_conn connections 1; limit_rate 8m;', 503),
  'nginx with limit_conn 2': limited(
    'limit_conn connections 2; limit_conn_status 429; limit_rate 8m;',
    429,
  ),
  'nginx with limit_req': limited('limit_req zone=requests;', 503),
  'nginx with limit_rate': { start: () => startNginx('limit_rate 12m;'), largest: 24 * MiB },
  'nginx with a redirect': { start: () => startRedirecting('files'), shows: { location: /files/ } },
  'nginx with a redirect in raw UTF-8': {
    start: () => startRedirecting('données'),
    // A header's value is given as Latin-1, one character for each byte.
    shows: { location: /donn\xc3\xa9es/ },
  },
  'nginx with TLS': { start: startTrusted },
  Apache: { start: () => startApache() },
  'Apache with mod_deflate': {
    start: () => startApache('SetOutputFilter DEFLATE'),
    shows: { 'content-encoding': /gzip/ },
  },
  BusyBox: { start: startBusyBox },
  sirv: { start: startSirv },
  Vite: { start: startVite },
  // Azurite fails on a suffix range in a different way with each kind of storage.
  'Azurite on disk': { start: () => startAzurite() },
  'Azurite in memory': { start: () => startAzurite({ inMemory: true }) },
  MinIO: { start: () => startBucket(), largest: 24 * MiB },
  'MinIO with Content-Encoding: UTF-8': {
    start: () => startBucket({ ContentEncoding: 'UTF-8' }),
    shows: { 'content-encoding': /^UTF-8$/ },
  },
};
