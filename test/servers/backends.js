// The servers that store a part for the tests of docs/uploading.md, in the shape of `plainBackend()`.
import fs from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { BlockBlobClient } from '@azure/storage-blob';
import { FileStore } from '@tus/file-store';
import { Server } from '@tus/server';
import { tempDir } from '../support/data.js';
import { collect } from '../support/events.js';
import { request } from '../support/http.js';
import { plainBackend } from '../support/sending.js';
import { startAzurite, startMinio } from './programs.js';
import { OBJECT } from './s3-client.js';

const forwardTo = (url) => (incoming, response) => {
  const { method, headers } = incoming;
  const onward = http.request(new URL(incoming.url, url), { method, headers, agent: false });
  onward.on('response', (answer) =>
    answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
  );
  incoming.on('error', () => onward.destroy()).pipe(onward.on('error', () => response.destroy()));
};

/** Stores the one file of a multipart form. */
export const formBackend = () =>
  plainBackend(async (body, headers) => {
    const form = await new Response(body, { headers }).formData();
    return Buffer.from(await form.get('file').arrayBuffer());
  });

/** Has a multipart upload open. `stored()` completes it if it has a part, and opens the next. */
export async function s3Backend() {
  const { url, s3 } = await startMinio();
  const begin = async () => (await s3.createMultipartUpload(OBJECT)).UploadId;
  const backend = { handle: forwardTo(url), UploadId: await begin() };
  backend.stored = async () => {
    const upload = { ...OBJECT, UploadId: backend.UploadId };
    const { Parts } = await s3.listParts(upload);
    if (!Parts?.length) return undefined;
    await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
    backend.UploadId = await begin();
    return collect((await s3.getObject(OBJECT)).Body);
  };
  return backend;
}

export const BLOCK_ID = btoa('000001');

export const blobClient = (url, path = 'tester/container/blob') =>
  new BlockBlobClient(new URL(path, url).href, undefined, {
    retryOptions: { maxTries: 2, retryDelayInMs: 1, maxRetryDelayInMs: 1 },
  });

/** `stored()` commits the block if there is one. */
export async function azureBackend() {
  const url = await (await startAzurite({ inMemory: true })).put('blob', '');
  const { pathname, search } = new URL(url);
  const blob = new BlockBlobClient(url);
  async function stored() {
    const { uncommittedBlocks } = await blob.getBlockList('uncommitted');
    if (!uncommittedBlocks?.length) return undefined;
    await blob.commitBlockList([BLOCK_ID]);
    return (await request(url)).body;
  }
  return { handle: forwardTo(url), path: pathname + search, stored };
}

/** `stored()` gives the upload that finished last. */
export function tusBackend() {
  const directory = tempDir();
  let finished;
  const server = new Server({
    path: '/files',
    datastore: new FileStore({ directory }),
    onUploadFinish(_request, { id }) {
      finished = id;
      return {};
    },
  });
  return {
    handle: (incoming, response) => server.handle(incoming, response),
    stored: () => finished && fs.readFileSync(join(directory, finished)),
  };
}
