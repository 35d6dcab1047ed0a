// Wherever a plain GET works, openUrl() works at its defaults. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import { KiB, MiB, noise } from '../support/data.js';
import { event } from '../support/events.js';
import { output, script } from '../support/programs.js';
import { afterReplacing, asBytes, asStream, byFetch, readEach, scattered } from './clients.js';
import { SERVERS } from './table.js';

/** Opening asks for the last 69 KiB, so an object one byte larger needs a second request. */
const SMALL_SIZES = [0, 1, 2, 69 * KiB, 69 * KiB + 1];

/** Calls a function of clients.js in a process of its own. `call` is the source of the call. */
const inChild = (call, env) =>
  script(
    `import * as clients from ${JSON.stringify(import.meta.resolve('./clients.js'))};
    await clients.${call};`,
    { env },
  );

/**
 * Each of `clients` reads an object of each size. The clients have copies of their own and run side
 * by side, because the limited servers make them wait.
 */
async function readAll({ put, env }, clients, sizes) {
  const reads = clients.map(async (client) => {
    const objects = [];
    for (const size of sizes) {
      objects.push({ url: await put(`${client.name}-${size}.bin`, noise(size)), size });
    }
    if (!env) return readEach(client, objects);
    await output(inChild(`readEach(clients.${client.name}, ${JSON.stringify(objects)})`, env));
  });
  const failures = (await Promise.allSettled(reads)).filter(({ status }) => status === 'rejected');
  assert.ok(failures.length === 0, failures.map(({ reason }) => reason.message).join('\n'));
}

async function assertNoticed({ env }, url, replace) {
  if (!env) return afterReplacing(url, replace);
  // The child says when it has opened the URL, and goes on once its input has ended.
  const wait = `() => new Promise((go) => { console.log(); process.stdin.on('end', go).resume(); })`;
  const child = inChild(`afterReplacing(${JSON.stringify(url)}, ${wait})`, env);
  await Promise.race([event(child.stdout, 'data'), output(child)]);
  await replace();
  child.stdin.end();
  await output(child);
}

async function assertShows({ put }, patterns) {
  const response = await fetch(await put('headers.bin', noise(KiB)), { redirect: 'manual' });
  await response.arrayBuffer();
  for (const [name, pattern] of Object.entries(patterns)) {
    assert.match(response.headers.get(name) ?? '', pattern);
  }
}

/** Three GETs at once, whose bodies are too large to be sent unread, exceed each of the limits. */
async function assertRefuses({ put }, size, status) {
  const url = await put('limit.bin', noise(size));
  const responses = await Promise.all([url, url, url].map((each) => fetch(each)));
  await Promise.all(responses.map(({ body }) => body.cancel()));
  assert.deepEqual(new Set(responses.map((each) => each.status)), new Set([200, status]));
}

for (const [name, { start, largest = 3 * MiB, shows, refusal }] of Object.entries(SERVERS)) {
  test(`${name} is read by a plain fetch, and by openUrl()`, async () => {
    const server = await start();
    if (shows) await assertShows(server, shows);
    if (refusal) await assertRefuses(server, largest, refusal);
    await readAll(server, [byFetch, asStream, asBytes, scattered], [...SMALL_SIZES, largest]);
  });

  test(`${name} gives ECHANGED for an object that is replaced`, async () => {
    const server = await start();
    for (const size of [MiB, 2 * MiB, 5]) {
      const url = await server.put(`${size}.bin`, noise(MiB));
      await assertNoticed(server, url, () => server.put(`${size}.bin`, noise(size, 1)));
    }
  });
}
