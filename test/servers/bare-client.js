// Uploads a file with a client that is given no length it can do without, and no error handling.
// Usage: node bare-client.js CLIENT URL FILE [truncated]. It prints the outcome as JSON.
import fs from 'node:fs';
import http from 'node:http';
import { open } from 'fd-slicer-next';

const [name, url, path, truncated] = process.argv.slice(2);
const file = await open(path);
const [part] = await file.split(await file.size());
const stream = (range) => part.createReadStream(range);
if (truncated) fs.truncateSync(path, 1000);

async function azure(...length) {
  const { BlockBlobClient } = await import('@azure/storage-blob');
  return new BlockBlobClient(`${url}tester/container/blob`).stageBlock(
    'MDAw',
    () => stream(),
    ...length,
  );
}

async function tus(input, options) {
  const { Upload } = await import('tus-js-client');
  const fixed = { endpoint: `${url}files`, chunkSize: part.byteLength, retryDelays: null };
  return new Promise((onSuccess, onError) =>
    new Upload(input, { ...fixed, ...options, onSuccess, onError }).start(),
  );
}

const sourceOfStreams = {
  size: part.byteLength,
  slice: async (start, end) => ({
    value: Object.assign(stream({ start, end }), { size: end - start }),
  }),
  close() {},
};

const CLIENTS = {
  '`fetch`': () => fetch(url, { method: 'PUT', body: stream(), duplex: 'half' }),
  '`node:http`': () =>
    new Promise((resolve, reject) =>
      stream().pipe(http.request(url, { method: 'PUT' }, resolve).on('error', reject)),
    ),
  undici: async () => (await import('undici')).request(url, { method: 'PUT', body: stream() }),
  got: async () => (await import('got')).default.put(url, { body: stream() }),
  axios: async () => (await import('axios')).default.put(url, stream()),
  async 'form-data'() {
    const form = new (await import('form-data')).default();
    form.append('file', stream(), { filename: 'part' });
    return new Promise((resolve, reject) =>
      form.submit(url, (error, response) => (error ? reject(error) : resolve(response))),
    );
  },
  async 'The S3 SDK'() {
    const { OBJECT, s3Client } = await import('./s3-client.js');
    return s3Client(url).uploadPart({ ...OBJECT, UploadId: 'id', PartNumber: 1, Body: stream() });
  },
  "Azure's SDK": () => azure(part.byteLength),
  "Azure's SDK with no length": () => azure(),
  'tus-js-client': () => tus(stream(), { uploadSize: part.byteLength }),
  'tus-js-client with no length': () => tus(stream()),
  'tus-js-client with a reader of streams': () =>
    tus(part, { fileReader: { openFile: async () => sourceOfStreams } }),
};

const statusOf = (response) => response?.statusCode ?? response?.status;
function report(outcome) {
  fs.writeSync(1, JSON.stringify(outcome));
  process.exit();
}

process.on('uncaughtException', ({ code }) => report({ uncaught: code }));
CLIENTS[name]().then(
  (response) => report({ resolved: true, status: statusOf(response) }),
  ({ message, code, cause, causingError, response }) =>
    report({
      message,
      code,
      cause: cause?.code,
      causingError: causingError?.code,
      status: statusOf(response),
    }),
);
