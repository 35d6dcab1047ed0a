import assert from 'node:assert/strict';
import fs from 'node:fs';
import http from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { MiB, noise, sameBytes } from '../support/data.js';
import { event, until } from '../support/events.js';
import { spy } from '../support/fs-double.js';
import { listen, request } from '../support/http.js';
import { onFd } from '../support/kinds.js';

function serve(slicer) {
  const app = new Hono().get('/', () => new Response(slicer.readableWebStream()));
  return listen(getRequestListener(app.fetch, { overrideGlobalObjects: false }));
}

test('a Hono route answers GET with every byte, and HEAD with no read and no reference', async () => {
  const data = noise(5 * MiB);
  const { slicer } = onFd(data);
  const url = await serve(slicer);
  sameBytes((await request(url)).body, data);
  const { calls } = spy('read');
  for (let i = 0; i < 5; i++) assert.equal((await request(url, { method: 'HEAD' })).status, 200);
  assert.deepEqual([slicer.refCount, calls], [0, []]);
});

test('a client that stalls holds the reading back, and one that leaves frees the reference', async () => {
  const { slicer, path } = onFd('');
  fs.truncateSync(path, 1024 * MiB);
  const { calls } = spy('read');
  const url = await serve(slicer);
  const responses = await Promise.all(
    [1, 2, 3].map(() => event(http.get(url, { agent: false }), 'response')),
  );
  assert.equal(slicer.refCount, 3);
  for (const response of responses) response.destroy();
  await until(() => slicer.refCount === 0);
  assert.ok(calls.reduce((sum, { args }) => sum + args[3], 0) < 100 * MiB);
});
