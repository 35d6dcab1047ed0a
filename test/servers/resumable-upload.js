// The example over a bad network and against bad servers. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import net from 'node:net';
import {
  assertUploadFails,
  progressOf,
  serveParts,
  startOf,
  upload,
} from '../examples/part-server.js';
import { defer } from '../support/cleanup.js';
import { dice, MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { event } from '../support/events.js';
import { hangUp, listen } from '../support/http.js';
import { example, output } from '../support/programs.js';
import { freePort } from './daemon.js';

/**
 * Relays TCP connections to the server of `url`. It cuts one whenever 4 to 20 MiB more have passed,
 * but spares a part that it has cut twice, so that no schedule can use up a part's attempts.
 */
async function cuttingProxy(url) {
  const [proxy, roll, cutsOf] = [{ cuts: 0, bytes: 0, begun: [] }, dice(1), new Map()];
  let nextCut = 4 * MiB;
  const relay = net.createServer((socket) => {
    const onward = net.connect(new URL(url).port, '127.0.0.1');
    let start;
    socket.on('data', (chunk) => {
      const [, path] = /^PUT (\S+) HTTP/.exec(chunk.toString('latin1', 0, 200)) ?? [];
      if (path) start = startOf(path);
      if (path) proxy.begun.push(start);
      proxy.bytes += chunk.length;
      const cuts = cutsOf.get(start) ?? 0;
      if (proxy.bytes < nextCut || cuts === 2) return;
      cutsOf.set(start, cuts + 1);
      nextCut = proxy.bytes + 4 * MiB + roll(16 * MiB);
      if (proxy.cuts++ % 2 === 0) socket.resetAndDestroy();
      else socket.destroy();
    });
    for (const [from, to] of [
      [socket, onward],
      [onward, socket],
    ]) {
      from.on('error', () => {}).on('close', () => to.destroy());
      from.pipe(to);
    }
  });
  await event(relay.listen(0, '127.0.0.1'), 'listening');
  defer(() => relay.close());
  return Object.assign(proxy, { url: `http://127.0.0.1:${relay.address().port}/` });
}

test('256 MiB arrive whole through cut connections, a Ctrl-C halfway and a second run', async () => {
  const [path, sent, stored] = [tempFile(), createHash('sha256'), createHash('sha256')];
  for (let seed = 0; seed < 64; seed++) {
    const part = noise(4 * MiB, seed);
    fs.appendFileSync(path, part);
    sent.update(part);
  }
  let cancelledAt;
  const server = await serveParts(({ method }) => {
    if (method !== 'PUT' || server.parts.size < 32) return;
    if (!cancelledAt) first.kill('SIGINT');
    cancelledAt ??= performance.now();
    return null;
  });
  const proxy = await cuttingProxy(server.url);
  const run = () => example('resumable-upload.js', [path, proxy.url]);

  const first = run();
  const { stdout } = await assertUploadFails(first, /Failed: cancelled/);
  const [stoppedIn, firstCuts] = [performance.now() - cancelledAt, proxy.cuts];
  // Besides the 32 stored parts, 4 may be in flight, which makes 56.25%.
  const reached = progressOf(stdout).at(-1);
  assert.ok(reached >= 50 && reached <= 56, `${reached}%`);

  const finished = [...server.parts.keys()].map(startOf);
  server.intercept = () => {};
  proxy.begun = [];
  assert.deepEqual(progressOf(await output(run())).slice(-2), [99, 100]);
  assert.deepEqual(
    proxy.begun.filter((start) => finished.includes(start)),
    [],
  );
  // The last requests of the first run may have reached the server after its process had gone.
  assert.ok(new Set(proxy.begun).size >= 64 - finished.length - 4);
  assert.ok(firstCuts >= 5 && proxy.cuts - firstCuts >= 5);
  for (const part of server.stored()) stored.update(part);
  assert.equal(stored.digest('hex'), sent.digest('hex'));
  console.log(
    `256 MiB: cancelled at ${reached}% within ${Math.round(stoppedIn)} ms, with ${finished.length} parts stored;`,
    `${proxy.cuts} cuts; ${Math.round(proxy.bytes / MiB)} MiB sent in all`,
  );
});

test('gives up after seven attempts, with pauses that grow', async () => {
  const server = await serveParts(({ method }) => method === 'PUT' && 503);
  const { stderr } = await assertUploadFails(upload(tempFile('content'), server.url), /status 503/);
  const pauses = stderr.match(/(?<=^pause ).*/gm).map(Number);
  assert.deepEqual([server.puts.length, pauses.length], [7, 6]);
  assert.ok(pauses.every((pause, i) => pause > 1.3 * (pauses[i - 1] ?? 100)));
});

test('retries while the server is down', async () => {
  const child = upload(tempFile('content'), `http://127.0.0.1:${await freePort()}/`);
  await assertUploadFails(child, /Retrying: .*ECONNREFUSED.*Failed: .*ECONNREFUSED/s);
});

test('Ctrl-C ends a pause between retries', async () => {
  const { url } = await serveParts(({ method }) => method === 'PUT' && 503);
  const before = `timers.setTimeout = (_time, ...rest) => (console.error('paused'), pause(1e9, ...rest));
    syncBuiltinESMExports();`;
  const child = upload(tempFile('content'), url, before);
  child.stderr.on('data', (text) => text.includes('paused') && child.kill('SIGINT'));
  await assertUploadFails(child, /cancelled/);
});

test('does not send a part again if only its answer was lost', async () => {
  const server = await serveParts(({ method, url, body, response }) => {
    if (method === 'PUT') return server.parts.set(url, body) && hangUp(response);
  });
  await output(upload(tempFile('content'), server.url));
  assert.deepEqual(server.puts, [0]);
});

for (const silentAt of ['HEAD', 'PUT']) {
  test(`times out and retries if the server is silent at a ${silentAt}`, async () => {
    // SIGUSR2 makes the latest timeout run out.
    const before = `const real = setTimeout;
      let expire;
      globalThis.setTimeout = (callback, time, ...rest) => {
        if (time === 60_000) expire = callback;
        return real(callback, time, ...rest);
      };
      process.on('SIGUSR2', () => expire());`;
    let silences = 1;
    const server = await serveParts(({ method }) => {
      if (method === silentAt && silences-- > 0) return child.kill('SIGUSR2') && null;
    });
    const child = upload(tempFile('content'), server.url, before);
    await output(child);
    assert.match((await child.done).stderr, /Retrying: the server is silent/);
    assert.deepEqual(server.stored().map(String), ['content']);
  });
}

// Each has the file's content, what the server does, and the reason that the example must give.
const LIES = {
  'accepts a part and drops it': ['content', ({ method }) => method === 'PUT' && 200, /not store/],
  'states no length for a part': ['content', ({ at }) => at === 0 && 200, /not store/],
  'answers everything with an empty page': [
    '',
    ({ response }) => response.writeHead(200, { 'content-length': 0 }).end() && null,
    /does not exist/,
  ],
};
for (const [lie, [content, intercept, reason]] of Object.entries(LIES)) {
  test(`fails if the server ${lie}`, async () => {
    await assertUploadFails(upload(tempFile(content), (await serveParts(intercept)).url), reason);
  });
}

test('fails if the server refuses a part without reading it', async () => {
  const url = await listen(({ method }, response) => {
    response.writeHead(method === 'PUT' ? 413 : 404).end();
  });
  await assertUploadFails(upload(tempFile(noise(16 * MiB)), url), /Failed: .*status 413/);
});

const EDITS = {
  edited: (path) => fs.writeFileSync(path, 'CONTENT', { flag: 'r+' }),
  truncated: (path) => fs.truncateSync(path, 3),
};
for (const [change, edit] of Object.entries(EDITS)) {
  test(`fails with no retry if the file is ${change} midway`, async () => {
    const path = tempFile('content');
    const server = await serveParts(({ at }) => void (at === 0 && edit(path)));
    const { stderr } = await assertUploadFails(upload(path, server.url), /ECHANGED/);
    assert.doesNotMatch(stderr, /Retrying/);
    assert.deepEqual(server.stored(), []);
  });
}

test('starts over for other content with the same size and modification time', async () => {
  const [server, path] = [await serveParts(), tempFile()];
  for (const content of ['one', 'two']) {
    fs.writeFileSync(path, content);
    fs.utimesSync(path, 1e9, 1e9);
    await output(upload(path, server.url));
  }
  assert.deepEqual(server.stored().map(String), ['one', 'two']);
});

test("adds to the URL's path, and keeps its query", async () => {
  const server = await serveParts();
  await output(upload(tempFile('content'), `${server.url}uploads?token=1`));
  assert.match([...server.parts.keys()].join(), /^\/uploads\/7-[\d.-]+\/0\?token=1$/);
  sameBytes(server.stored()[0], Buffer.from('content'));
});
