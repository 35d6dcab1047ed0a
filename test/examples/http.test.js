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

describe('parallel-download.js', () => {
  const QUARTER = 500_000;
  const data = noise(4 * QUARTER);

  async function download(changeSecond) {
    const url = await listen((incoming, response) => {
      if (incoming.method === 'HEAD')
        return response.writeHead(200, { 'content-length': data.length }).end();
      const [first, last] = incoming.headers.range.match(/\d+/g).map(Number);
      const body = data.subarray(first, last + 1);
      // Late, so that whatever spilled over would stay.
      if (first === QUARTER) setTimeout(() => response.writeHead(206).end(changeSecond(body)), 100);
      else response.writeHead(206).end(body);
    });
    const path = tempFile();
    return {
      child: example('parallel-download.js', [url, path]),
      stored: () => fs.readFileSync(path),
    };
  }

  test('joins the ranges', async () => {
    const { child, stored } = await download((body) => body);
    await output(child);
    sameBytes(stored(), data);
  });

  const FAULTS = {
    ETOOBIG: (body) => Buffer.concat([body, Buffer.alloc(1000)]),
    '7 bytes are missing': (body) => body.subarray(0, -7),
  };
  for (const [message, change] of Object.entries(FAULTS)) {
    test(`reports "${message}", and the other ranges are intact`, async () => {
      const { child, stored } = await download(change);
      const { status, stderr } = await child.done;
      assert.deepEqual([status, stderr], [1, `The range at ${QUARTER} failed: ${message}\n`]);
      sameBytes(stored().subarray(0, QUARTER), data.subarray(0, QUARTER));
      sameBytes(stored().subarray(2 * QUARTER), data.subarray(2 * QUARTER));
    });
  }
});

test('resumable-upload.js shows its progress, and sends only what is missing on a second run', async () => {
  const data = noise(9 * MiB);
  const [parts, puts] = [new Map(), []];
  const url = await listen(async (incoming, response) => {
    if (incoming.method === 'HEAD')
      return response.writeHead(parts.has(incoming.url) ? 200 : 404).end();
    const body = await collect(incoming);
    const refused = puts.push(incoming.url.split('/')[2] / MiB) === 2;
    if (!refused) parts.set(incoming.url, body);
    response.writeHead(refused ? 503 : 204).end();
  });
  const path = tempFile(data);
  await assertFails(example('resumable-upload.js', [path, url]), /status 503/);
  assert.match(await output(example('resumable-upload.js', [path, url])), /^44%\n45%.*\n100%$/s);
  assert.deepEqual(puts, [0, 4, 4, 8]);
  sameBytes(Buffer.concat([...parts.values()]), data);
});
