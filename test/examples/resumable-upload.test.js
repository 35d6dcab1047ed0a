// servers/resumable-upload.js has the rarer failures, and a large upload.
import assert from 'node:assert/strict';
import { MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { hangUp, listen } from '../support/http.js';
import { output } from '../support/programs.js';
import { assertUploadFails, progressOf, serveParts, upload } from './part-server.js';

const data = noise(9 * MiB);

test('sends parts in parallel, and retries those that are refused for now or cut off', async () => {
  let release;
  const allArrived = new Promise((resolve) => {
    release = resolve;
  });
  const server = await serveParts(async ({ method, at, attempt, response }) => {
    if (method !== 'PUT' || attempt > 1) return;
    if (server.puts.length === 3) release();
    await allArrived;
    return at === 0 ? hangUp(response) : { 4: 503, 8: 429 }[at];
  });
  const printed = await output(upload(tempFile(data), server.url));
  assert.deepEqual(progressOf(printed).slice(-2), [99, 100]);
  assert.deepEqual(server.puts.sort(), [0, 0, 4, 4, 8, 8]);
  sameBytes(Buffer.concat(server.stored()), data);
});

test('counts a part once however often it is sent, and does not retry a 403', async () => {
  const server = await serveParts(({ method, at, attempt }) => {
    if (at === 4 || at === 8) return null;
    if (method === 'PUT') return attempt < 3 ? 503 : 403;
  });
  const { stdout } = await assertUploadFails(upload(tempFile(data), server.url), /status 403/);
  assert.equal(progressOf(stdout).at(-1), 44);
  assert.deepEqual(server.puts, [0, 0, 0]);
});

test('stops at Ctrl-C, closes the file, and then sends only what is missing or cut off', async () => {
  const before = `import { open } from 'node:fs/promises';
    const handle = await open(process.argv[2]);
    const prototype = Object.getPrototypeOf(handle);
    await handle.close();
    const { stat } = prototype;
    let opened;
    prototype.stat = function (...args) { opened = this; return stat.apply(this, args); };
    process.on('exit', () => console.log('fd', opened.fd));`;
  const server = await serveParts(({ method, url, at, body }) => {
    if (method !== 'PUT') return;
    if (at === 0) server.parts.set(url, body);
    if (at === 4) server.parts.set(url, body.subarray(0, 1000));
    if (server.puts.length === 3) child.kill('SIGINT');
    return null;
  });
  const path = tempFile(data);
  const child = upload(path, server.url, before);
  assert.match((await assertUploadFails(child, /cancelled/)).stdout, /\n99%\nfd -1\n$/);

  Object.assign(server, { puts: [], intercept() {} });
  assert.equal(progressOf(await output(upload(path, server.url))).at(-1), 100);
  assert.deepEqual(server.puts.sort(), [4, 8]);
  sameBytes(Buffer.concat(server.stored()), data);
});

test('sends an empty file as one empty part', async () => {
  const server = await serveParts();
  assert.equal(await output(upload(tempFile(), server.url)), '100%');
  assert.deepEqual(server.stored(), [Buffer.alloc(0)]);
});

test('does not say 100% if the last part is refused', async () => {
  const server = await serveParts(({ method }) => {
    if (method === 'PUT' && server.puts.length === 3) return 403;
  });
  const { stdout } = await assertUploadFails(upload(tempFile(data), server.url), /status 403/);
  assert.equal(progressOf(stdout).at(-1), 99);
});

test('does not follow a redirect to a sign-in page', async () => {
  const url = await listen((request, response) => {
    if (request.url === '/sign-in') response.end('Please sign in');
    else response.writeHead(302, { location: '/sign-in' }).end();
  });
  await assertUploadFails(upload(tempFile('content'), url), /redirect/);
});

test('does not believe a server that answers 200 to everything', async () => {
  const { url } = await serveParts(() => 200);
  await assertUploadFails(upload(tempFile('content'), url), /part that does not exist/);
});
