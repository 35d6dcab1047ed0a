// The manual's recipe for a proxy, with undici and a tunnel on loopback. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import http from 'node:http';
import net from 'node:net';
import { ProxyAgent } from 'undici';
import { defer } from '../support/cleanup.js';
import { MiB, noise, sameBytes } from '../support/data.js';
import { collect, event } from '../support/events.js';
import { serveRanges } from '../support/http.js';
import { importFromManual } from '../support/manual.js';

const data = noise(5 * MiB);
const CREDENTIALS = 'user:secret';

/**
 * Serves `data` behind a proxy that leads to that server alone. `statusFor(tunnels)` answers each
 * CONNECT that has the right credentials, given the count of open tunnels. Resolves to the proxy's `statuses`, and a function that opens the data.
 */
async function serveBehindProxy(statusFor) {
  const { url } = await serveRanges(data);
  const statuses = [];
  let tunnels = 0;
  const proxy = http.createServer().on('connect', ({ headers }, socket) => {
    const isKnown = headers['proxy-authorization'] === `Basic ${btoa(CREDENTIALS)}`;
    const status = isKnown ? statusFor(tunnels) : 407;
    statuses.push(status);
    defer(() => socket.destroy());
    socket.on('error', () => {}).write(`HTTP/1.1 ${status} ${http.STATUS_CODES[status]}\r\n\r\n`);
    if (status !== 200) return socket.end();
    tunnels++;
    socket.on('close', () => tunnels--);
    const onward = net.connect(new URL(url).port, '127.0.0.1');
    onward.on('error', () => socket.destroy()).pipe(socket);
    socket.on('close', () => onward.destroy()).pipe(onward);
  });
  await event(proxy.listen(0, '127.0.0.1'), 'listening');
  defer(() => proxy.close());
  const { openThrough } = await importFromManual('docs/remote.md', 'Proxies');
  function open(credentials = CREDENTIALS) {
    const agent = new ProxyAgent(`http://${credentials}@127.0.0.1:${proxy.address().port}`);
    defer(() => agent.destroy());
    return openThrough(agent, url);
  }
  return { statuses, open };
}

test('an object is read through a proxy, even if that is busy at first', async () => {
  const { statuses, open } = await serveBehindProxy(() => (statuses.length === 0 ? 503 : 200));
  const slicer = await open();
  sameBytes(await collect(slicer.createReadStream()), data);
  await slicer.close();
  assert.deepEqual(statuses.slice(0, 2), [503, 200]);
});

test('an object is read through a proxy that allows one tunnel, and refuses more with 403', async () => {
  const { statuses, open } = await serveBehindProxy((tunnels) => (tunnels > 0 ? 403 : 200));
  const slicer = await open();
  sameBytes(await slicer.bytes(), data);
  await slicer.close();
  assert.ok(statuses.includes(403));
});

test("a proxy's refusal is not retried, and the error has its status", async () => {
  const { statuses, open } = await serveBehindProxy(() => 403);
  await assert.rejects(open(), { code: 'ENETWORK', status: 403, message: /proxy/ });
  await assert.rejects(open('user:wrong'), { code: 'ENETWORK', status: 407, message: /proxy/ });
  assert.deepEqual(statuses, [403, 407]);
});
