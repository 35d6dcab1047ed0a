import assert from 'node:assert/strict';
import { join } from 'node:path';
import { noise, sha256, tempDir, tempFile } from '../support/data.js';
import { assertFails, example, output } from '../support/programs.js';

describe('the demo', () => {
  test('runs with no arguments, on a given file, and on an empty one', async () => {
    assert.match(await output(example('demo.js', [])), /8 parts.*100%.*sums match/s);
    for (const data of [noise(100_001), noise(3), noise(0)]) {
      assert.match(
        await output(example('demo.js', [tempFile(data)])),
        new RegExp(`stored ${sha256(data)}`),
      );
    }
  });

  test('fails if the sums differ, or the file is missing', async () => {
    const before = `import fs from 'node:fs';
      const { write } = fs;
      fs.write = (fd, bytes, ...rest) => write(fd, Buffer.alloc(bytes.length), ...rest);`;
    await assertFails(example('demo.js', [tempFile(noise(800))], { before }), /sums differ/);
    await assertFails(example('demo.js', [join(tempDir(), 'missing')]), /ENOENT/);
  });

  test('has a server that refuses a body that is too short, and a range outside the file', async () => {
    // The file has one byte, so its only part is /0-1.
    const CASES = [
      ['/0-1', '', /EPARTIALWRITE.*was refused/s],
      ['/5-6', 'x', /was refused/],
    ];
    for (const [path, body, reason] of CASES) {
      const before = `import http from 'node:http';
        const { request } = http;
        http.request = (options) =>
          Object.assign(request({ ...options, path: '${path}' }), {
            write: () => true,
            end() { return http.ClientRequest.prototype.end.call(this, '${body}'); },
          });`;
      await assertFails(example('demo.js', [tempFile('x')], { before }), reason);
    }
  });
});
