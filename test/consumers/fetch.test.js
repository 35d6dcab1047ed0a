import assert from 'node:assert/strict';
import net from 'node:net';
import { MiB, noise, sameBytes } from '../support/data.js';
import { collect, event } from '../support/events.js';
import { listen } from '../support/http.js';
import { forEachKind } from '../support/kinds.js';

forEachKind(({ make }) => {
  test("close() after a fetch that failed leaves the fetch's error, and no other", async () => {
    const { slicer, root } = await make(noise(8 * MiB), { maxChunkSize: 65_536 });
    const server = net.createServer().listen(0, '127.0.0.1');
    await event(server, 'listening');
    const body = slicer.createReadStream();
    const closed = event(body, 'close');
    const url = `http://127.0.0.1:${server.address().port}/`;
    await event(server.close(), 'close');
    const upload = fetch(url, { method: 'PUT', body, duplex: 'half' }).finally(() => root.close());
    await assert.rejects(upload, (error) => error.cause.code === 'ECONNREFUSED');
    await closed;
  });

  test('a stream, a web stream and a Blob of bytes() are fetch bodies', async () => {
    const data = noise(2 * MiB);
    const url = await listen(async (incoming, response) => response.end(await collect(incoming)));
    const part = (await make(data)).slicer.slice(5);
    for (const body of [
      part.createReadStream(),
      part.readableWebStream(),
      new Blob([await part.bytes()]),
    ]) {
      const response = await fetch(url, { method: 'PUT', body, duplex: 'half' });
      sameBytes(Buffer.from(await response.arrayBuffer()), data.subarray(5));
    }
  });

  test('an aborted fetch, and a cancelled Response, release the stream', async () => {
    const { slicer } = await make(noise(32 * MiB), { maxChunkSize: 65_536 });
    const controller = new AbortController();
    const { signal } = controller;
    const url = await listen(() => controller.abort());
    const body = slicer.createReadStream({ signal });
    const closed = event(body, 'close');
    await assert.rejects(fetch(url, { method: 'PUT', body, duplex: 'half', signal }), {
      name: 'AbortError',
    });
    await closed;

    const stream = slicer.createReadStream();
    const reader = new Response(stream).body.getReader();
    await reader.read();
    await Promise.all([event(stream, 'close'), reader.cancel()]);
    assert.equal(slicer.refCount, 0);
  });
});
