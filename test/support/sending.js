// The cases that every block of docs/uploading.md must pass.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createFromBuffer, open } from 'fd-slicer-next';
import { defer } from './cleanup.js';
import { MiB, noise, sameBytes, tempFile } from './data.js';
import { collect, event, until } from './events.js';
import { listen } from './http.js';

/** A part is larger than the sockets' buffers, so the server can act while it is being read. */
export const PART = 20 * MiB;
export const data = noise(PART + 1000);

export async function openParts(options = { detectChanges: true }) {
  const path = tempFile(data);
  // An edit then changes the time, however coarse the file system's clock is.
  fs.utimesSync(path, 1e9, 1e9);
  const file = await open(path, options);
  defer(() => file.close());
  const [part, last] = await file.split(PART);
  return { path, file, part, last, released: () => until(() => file.refCount === 0) };
}

/**
 * A server that keeps the last whole body. It has the shape of every backend: `handle` answers a
 * request, and `stored()` gives the bytes of the part, or `undefined` if no whole part has arrived.
 */
export function plainBackend(decode = (body) => body) {
  let stored;
  const handle = (request, response) =>
    collect(request).then(
      (body) => {
        stored = decode(body, request.headers);
        response.writeHead(201).end();
      },
      () => response.destroy(),
    );
  return { handle, stored: () => stored };
}

const afterBody = (answer) => (request, response) =>
  request.resume().on('end', () => answer(request, response));
const status = (code, headers) => (_request, response) => response.writeHead(code, headers).end();
const toSignIn = (code) => status(code, { location: '/sign-in' });

const FAULTS = {
  'answers 403': afterBody(status(403)),
  'answers 500': afterBody(status(500)),
  'answers 403 before it has read the body': status(403),
  'answers 503 early and closes the connection': status(503, { connection: 'close' }),
  'answers 413 and stops reading': (request, response) =>
    request.once('data', () => status(413)(request.pause(), response)),
  'answers 201 before it has read the body': status(201),
  'redirects to a sign-in page with 302': afterBody(toSignIn(302)),
  'redirects to a sign-in page with 303': afterBody(toSignIn(303)),
  'redirects to a sign-in page with 307': afterBody(toSignIn(307)),
  'redirects before it has read the body': toSignIn(302),
  'cuts the connection midway': (request) => request.once('data', () => request.socket.destroy()),
  'cuts the connection instead of answering': afterBody((request) => request.socket.destroy()),
};

const CHANGES = [
  ['truncated', 'EPARTIALREAD', {}, (path) => fs.truncateSync(path, PART - 1)],
  ['edited', 'ECHANGED', undefined, (path) => fs.writeFileSync(path, 'edit', { flag: 'r+' })],
];

/**
 * `load()` resolves to the block's module. `call(send, part, url, backend)` uses the block, and
 * `startBackend()` starts the server that stores a part. `lengthOf(headers)` is the length that a
 * request states for the bytes of the part. Requests that fail `hasData` go to `answerOther`
 * when there is no backend. A client that `chunksEmpty` states no length for an empty part, and one that
 * `leavesConnection` can't be made to close a request that was answered early.
 */
export function sendingCases({
  load,
  call = (send, part, url) => send(part, url),
  startBackend = plainBackend,
  lengthOf = (headers) => Number(headers['content-length']),
  hasData = () => true,
  answerOther,
  chunksEmpty = false,
  leavesConnection = false,
}) {
  /** `onData` sees each request that has bytes of the part before the backend does. */
  async function connect(onData) {
    const [{ send }, backend] = await Promise.all([load(), startBackend()]);
    const url = await listen((request, response) => {
      if (hasData(request)) onData(request);
      backend.handle(request, response);
    });
    return { backend, send: (part) => call(send, part, url, backend) };
  }

  test('sends a large, a small and an empty part, each with its length', async () => {
    let stated;
    const { backend, send } = await connect(({ headers }) => {
      stated += lengthOf(headers);
    });
    const { file, part, last } = await openParts();
    const [inMemory] = await createFromBuffer(data).split(PART);
    const empty = file.slice(0, 0, { exact: true });
    for (const each of [part, last, inMemory, empty]) {
      stated = 0;
      await send(each);
      assert.equal(stated, chunksEmpty && each === empty ? Number.NaN : each.byteLength);
      assert.equal(file.refCount, 0);
      sameBytes(await backend.stored(), data.subarray(each.start, each.end));
    }
  });

  test('rejects with our code and stores nothing if the file is truncated or edited', async () => {
    let change;
    const requests = [];
    const { backend, send } = await connect((request) => {
      requests.push(event(request, 'close'));
      change?.();
      change = undefined;
    });
    for (const [name, code, options, edit] of CHANGES) {
      const { path, part, released } = await openParts(options);
      change = () => edit(path);
      await assert.rejects(send(part), { code }, name);
      await Promise.all([released(), ...requests]);
      assert.equal(await backend.stored(), undefined, name);
    }
  });

  test('rejects with EBADF if the file has been closed, as after the failure of another part', async () => {
    const [{ backend, send }, { file, part }] = await Promise.all([connect(() => {}), openParts()]);
    await file.close();
    await assert.rejects(send(part), { code: 'EBADF' });
    assert.equal(await backend.stored(), undefined);
  });

  for (const [name, fault] of Object.entries(FAULTS)) {
    test(`rejects and releases the file if the server ${name}`, async () => {
      const requests = [];
      const url = await listen((request, response) => {
        if (request.url.startsWith('/sign-in')) {
          return request.resume().on('end', () => response.end('<h1>Sign in</h1>'));
        }
        if (!hasData(request)) return answerOther(request, response);
        requests.push(request);
        fault(request, response);
      });
      const [{ send }, { part, released }] = await Promise.all([load(), openParts()]);
      await assert.rejects(call(send, part, url, {}));
      assert.ok(requests.length > 0);
      await released();
      if (leavesConnection) return;
      // A request that was left half sent would keep the client's process alive.
      for (const request of requests) request.resume().socket.setTimeout(0);
      await until(() => requests.every(({ complete, socket }) => complete || socket.destroyed));
    });
  }
}
