import assert from 'node:assert/strict';
import fs from 'node:fs';
import http from 'node:http';
import { createInterface } from 'node:readline';
import { MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { collect, event } from '../support/events.js';
import { listen, request } from '../support/http.js';
import { assertFails, example, output } from '../support/programs.js';

describe('range-server.js', () => {
  async function startServer(path, flags = [], before = '') {
    const { stdout } = example('range-server.js', [path, ...flags], { before });
    const lines = createInterface({ input: stdout })[Symbol.asyncIterator]();
    const nextLine = async () => (await lines.next()).value;
    return { url: await nextLine(), nextLine };
  }

  test('answers 200, 206 and 416', async () => {
    const { url } = await startServer(tempFile('0123456789'));
    const CASES = [
      [undefined, 200, undefined, '0123456789'],
      ['bytes=2-4', 206, 'bytes 2-4/10', '234'],
      ['bytes=0-0', 206, 'bytes 0-0/10', '0'],
      ['bytes=7-', 206, 'bytes 7-9/10', '789'],
      ['bytes=8-99', 206, 'bytes 8-9/10', '89'],
      ['bytes=-2', 206, 'bytes 8-9/10', '89'],
      ['bytes=10-', 416, 'bytes */10', ''],
      ['bytes=-0', 416, 'bytes */10', ''],
      ['bytes=5-2', 200, undefined, '0123456789'],
      ['bytes=0-1,4-5', 200, undefined, '0123456789'],
    ];
    for (const [range, ...expected] of CASES) {
      const { status, headers, body } = await request(url, { headers: range ? { range } : {} });
      assert.deepEqual([status, headers['content-range'], String(body)], expected, range);
    }
  });

  test('--small-reads reads 64 bytes at a time', async () => {
    const before = `import fs from 'node:fs';
      const { read } = fs;
      fs.read = (...args) => { console.log(args[3]); read(...args); };`;
    const data = noise(64 * 20);
    const { url, nextLine } = await startServer(tempFile(data), ['--small-reads'], before);
    sameBytes((await request(url)).body, data);
    for (let i = 0; i < 20; i++) assert.equal(await nextLine(), '64');
  });

  test('clients that stall and disconnect hold reading back and leak no reference', async () => {
    const path = tempFile();
    fs.truncateSync(path, 1024 * MiB);
    const { url, nextLine } = await startServer(path);
    const stalled = await Promise.all(
      [1, 2, 3].map(() => event(http.get(url, { agent: false }), 'response')),
    );
    const { body } = await request(url, { headers: { range: `bytes=0-${200 * MiB - 1}` } });
    assert.equal(await nextLine(), `read ${body.length}, 3 open`);
    for (const [i, response] of stalled.entries()) {
      response.destroy();
      const [, read, open] = /read (\d+), (\d+) open/.exec(await nextLine());
      assert.ok(read < 64 * MiB);
      assert.equal(Number(open), 2 - i);
    }
  });
});

describe('resumable-upload.js', () => {
  const data = noise(9 * MiB);

  /** The server refuses the PUT with this number, and keeps as many of its bytes as it is told. */
  async function startServer(refusedPut, kept, content = data) {
    const [parts, puts] = [new Map(), []];
    const url = await listen(async (incoming, response) => {
      if (incoming.method === 'HEAD') {
        const part = parts.get(incoming.url);
        return response.writeHead(part ? 200 : 404, { 'content-length': part?.length ?? 0 }).end();
      }
      const body = await collect(incoming);
      const refused = puts.push(incoming.url.split('/')[2] / MiB) === refusedPut;
      if (!refused || kept) parts.set(incoming.url, refused ? body.subarray(0, kept) : body);
      response.writeHead(refused ? 503 : 204).end();
    });
    const path = tempFile(content);
    return { parts, puts, run: () => example('resumable-upload.js', [path, url]) };
  }

  test('shows its progress, and on a second run sends only what is missing or cut off', async () => {
    for (const kept of [0, 1000]) {
      const { parts, puts, run } = await startServer(2, kept);
      await assertFails(run(), /status 503/);
      assert.match(await output(run()), /^44%\n45%.*\n100%$/s);
      assert.deepEqual(puts, [0, 4, 4, 8]);
      sameBytes(Buffer.concat([...parts.values()]), data);
    }
  });

  test('sends an empty file as one empty part', async () => {
    const { parts, run } = await startServer(0, 0, '');
    assert.equal(await output(run()), '100%');
    assert.deepEqual([...parts.values()], [Buffer.alloc(0)]);
  });

  test('does not say 100% if the last part is refused', async () => {
    const { status, stdout } = await (await startServer(3)).run().done;
    assert.deepEqual([status, stdout.trim().split('\n').at(-1)], [1, '99%']);
  });
});
