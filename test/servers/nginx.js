// Failures, and the manual's examples, against nginx. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { openUrl } from 'fd-slicer-next/http';
import { defer } from '../support/cleanup.js';
import { MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { event } from '../support/events.js';
import { example, output } from '../support/programs.js';
import { makeZip } from '../support/zip.js';
import { makeCertificate } from './certificate.js';
import { startNginx, startSecureNginx } from './programs.js';

/** Relays TCP connections to the server of `url`, and counts them. */
async function countConnections(url) {
  const [target, relayed] = [new URL(url), new URL(url)];
  const counter = { connections: 0 };
  const relay = net.createServer((socket) => {
    counter.connections++;
    const onward = net.connect(target.port, target.hostname);
    socket.on('error', () => onward.destroy()).pipe(onward);
    onward.on('error', () => socket.destroy()).pipe(socket);
  });
  await event(relay.listen(0, '127.0.0.1'), 'listening');
  defer(() => relay.close());
  relayed.port = relay.address().port;
  return Object.assign(counter, { url: relayed.href });
}

test('a server without ranges, and a missing file, are errors', async () => {
  const { url, put } = await startNginx('max_ranges 0;');
  await assert.rejects(openUrl(put('file', noise(MiB))), { code: 'ENORANGES', status: 200 });
  await assert.rejects(openUrl(`${url}missing`), { code: 'EHTTPSTATUS', status: 404 });
});

test('an untrusted certificate fails after one connection, and the error says why', async () => {
  const { put } = await startSecureNginx(makeCertificate());
  const relay = await countConnections(put('file', 'content'));
  await assert.rejects(openUrl(relay.url), {
    code: 'ENETWORK',
    message: /UNABLE_TO_VERIFY_LEAF_SIGNATURE/,
  });
  assert.equal(relay.connections, 1);
});

describe('with limit_conn 1', () => {
  // nginx sends the first second's worth of a response at once. At this rate even a request for
  // 1 MiB stays open for a while, as on a real network, so that requests overlap.
  const SETTINGS = 'limit_conn connections 1; limit_rate 500k;';
  const data = noise(5 * MiB);

  test('remote-zip.js extracts an entry', async () => {
    const { put } = await startNginx(SETTINGS);
    const entries = [
      { name: 'before', data: noise(MiB, 1), compress: false },
      { name: 'entry', data, compress: false },
      { name: 'after', data: noise(MiB, 2) },
    ];
    const [url, path] = [put('archive.zip', await makeZip(entries)), join(tempDir(), 'out')];
    await output(example('remote-zip.js', [url, 'entry', path]));
    sameBytes(fs.readFileSync(path), data);
  });

  test('parallel-download.js gives the file', async () => {
    const { put } = await startNginx(SETTINGS);
    const path = join(tempDir(), 'out');
    await output(example('parallel-download.js', [put('file', data), path]));
    sameBytes(fs.readFileSync(path), data);
  });
});
