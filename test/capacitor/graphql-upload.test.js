import assert from 'node:assert/strict';
import http from 'node:http';
import os from 'node:os';
import { ReadStream } from 'fd-slicer-next/capacitor';
import processRequest from 'graphql-upload/processRequest.mjs';
import { defer } from '../support/cleanup.js';
import { MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { fdsOn } from '../support/descriptors.js';
import { collect, event, until } from '../support/events.js';
import { form, listen, request } from '../support/http.js';

function operation(files) {
  const map = Object.fromEntries(files.map((_, i) => [i, [`variables.files.${i}`]]));
  return form([
    ['operations', JSON.stringify({ variables: { files: files.map(() => null) } })],
    ['map', JSON.stringify(map)],
    ...files.map((data, i) => [String(i), data]),
  ]);
}

/** Resolves to what `resolver` makes of the uploads, once the temp folder holds no fd. */
async function serve(send, resolver, limits) {
  const folder = tempDir();
  const { tmpdir } = os;
  os.tmpdir = () => folder;
  defer(() => Object.assign(os, { tmpdir }));
  let result;
  const url = await listen((incoming, response) => {
    result = processRequest(incoming, response, limits)
      .then(({ variables }) => resolver(variables.files.map(({ promise }) => promise)))
      .catch((error) => error)
      .finally(() => response.end());
  });
  await send(url, folder);
  await result;
  await until(() => fdsOn(folder).length === 0);
  return result;
}

const readAll = async (file) => collect((await file).createReadStream());

test('several files are read out of order, and one twice', async () => {
  const files = [noise(2 * MiB, 1), noise(100, 2), noise(300_000, 3)];
  const order = [2, 0, 1, 0];
  const read = await serve(
    (url) => request(url, operation(files)),
    async (uploads) => {
      assert.ok((await uploads[0]).createReadStream().destroy() instanceof ReadStream);
      const found = [];
      for (const index of order) found.push(await readAll(uploads[index]));
      return found;
    },
  );
  assert.equal(read.length, 4, read.stack);
  for (const [i, index] of order.entries()) sameBytes(read[i], files[index]);
});

test('a file over its size limit fails its reader, and the next file is whole', async () => {
  const [large, small] = await serve(
    (url) => request(url, operation([noise(MiB), noise(10)])),
    (uploads) => Promise.allSettled(uploads.map(readAll)),
    { maxFileSize: 200_000 },
  );
  assert.equal(large.reason.status, 413);
  sameBytes(small.value, noise(10));
});

test('a client that disconnects fails the reader', async () => {
  const { body, ...options } = operation([noise(MiB)]);
  const error = await serve(
    async (url, folder) => {
      const outgoing = http.request(url, { agent: false, ...options });
      outgoing.write(body.subarray(0, 500_000));
      await until(() => fdsOn(folder).length > 0);
      await event(outgoing.destroy(), 'error');
    },
    ([upload]) => readAll(upload),
  );
  assert.equal(error.status, 499);
});
