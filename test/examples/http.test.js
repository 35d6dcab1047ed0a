import assert from 'node:assert/strict';
import fs from 'node:fs';
import http from 'node:http';
import { createInterface } from 'node:readline';
import { MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { collect, event } from '../support/events.js';
import { request } from '../support/http.js';
import { example } from '../support/programs.js';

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

  const resume = (url, conditions) =>
    request(url, { headers: { range: 'bytes=5-', ...conditions } });
  const etagOf = async (url) => (await request(url, { method: 'HEAD' })).headers.etag;

  test('serves a range only if the condition names its strong ETag, and takes no upload', async () => {
    const { url } = await startServer(tempFile('0123456789'));
    const etag = await etagOf(url);
    assert.match(etag, /^"[^"]+"$/);
    const CASES = [
      [{ 'if-range': etag }, 206, '56789'],
      [{ 'if-range': `W/${etag}` }, 200, '0123456789'],
      [{ 'if-range': '"other"' }, 200, '0123456789'],
      [{ 'if-range': '"other"', range: 'bytes=99-' }, 200, '0123456789'],
      [{ 'if-range': new Date().toUTCString() }, 200, '0123456789'],
      [{ 'if-match': `"other", ${etag}` }, 206, '56789'],
      [{ 'if-match': '*' }, 206, '56789'],
      [{ 'if-match': `W/${etag}` }, 412, ''],
    ];
    for (const [conditions, ...expected] of CASES) {
      const { status, headers, body } = await resume(url, conditions);
      assert.deepEqual([status, String(body), headers.etag], [...expected, etag]);
    }
    assert.equal((await request(url, { method: 'PUT' })).status, 405);
  });

  test('a client that resumes gets all of a new version, whatever its size and date', async () => {
    const path = tempFile();
    const write = (content) => {
      fs.writeFileSync(path, content);
      fs.utimesSync(path, 1e9, 1e9);
    };
    write('0123456789');
    const { url } = await startServer(path);
    for (const content of ['abcdefghij', 'ABCDEFGHIJ', 'shorter', 'longer than at first']) {
      const etag = await etagOf(url);
      write(content);
      const { status, body } = await resume(url, { 'if-range': etag });
      assert.deepEqual([status, String(body)], [200, content]);
    }

    const conditions = { 'if-range': await etagOf(url) };
    assert.equal((await resume((await startServer(path)).url, conditions)).status, 206);
    fs.rmSync(path);
    write('LONGER THAN AT FIRST');
    const { status, body } = await resume((await startServer(path)).url, conditions);
    assert.deepEqual([status, String(body)], [200, 'LONGER THAN AT FIRST']);
  });

  test('cuts a response off if the file is edited meanwhile, and then serves the new bytes', async () => {
    const path = tempFile();
    fs.truncateSync(path, 128 * MiB);
    const { url } = await startServer(path);
    const response = await event(http.get(url, { agent: false }), 'response');
    fs.writeFileSync(path, 'new', { flag: 'r+' });
    await assert.rejects(collect(response), { code: 'ECONNRESET' });
    assert.equal(String((await request(url, { headers: { range: 'bytes=0-2' } })).body), 'new');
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
