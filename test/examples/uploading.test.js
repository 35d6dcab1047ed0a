// The README's upload, and the blocks of docs/uploading.md that need no package. servers/uploading.js
// has the others.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { MiB, noise, sameBytes } from '../support/data.js';
import { importFromManual } from '../support/manual.js';
import { output, projectDir, start } from '../support/programs.js';
import { sendingCases } from '../support/sending.js';
import { SKIP_OPTIMIZING } from './fetching.js';
import { readmeUploadTo, serveParts } from './part-server.js';

for (const heading of ['`fetch`', '`node:http`']) {
  describe(`sending a part with ${heading}`, () =>
    sendingCases({ load: () => importFromManual('docs/uploading.md', heading) }));
}

describe("the README's upload in parts", () => {
  // The fifth part starts only after the first four have been answered.
  const data = noise(32 * MiB + 1000);

  async function run(intercept = () => {}) {
    const cwd = projectDir();
    const path = join(cwd, 'video.mp4');
    fs.writeFileSync(path, data);
    const server = await serveParts((request) => intercept(request, path));
    fs.writeFileSync(join(cwd, 'main.mjs'), SKIP_OPTIMIZING + readmeUploadTo(server.url));
    return { server, child: start(process.execPath, ['main.mjs'], { cwd }) };
  }

  test('stores every byte', async () => {
    const { server, child } = await run();
    assert.equal(await output(child), 'Uploaded 5 parts');
    sameBytes(Buffer.concat(server.stored()), data);
  });

  const FAULTS = {
    'the server refuses a part': [({ at }) => at === 8 && 403, /Not stored: 403/],
    'the server redirects to a sign-in page': [
      ({ method, response }) => {
        response.setHeader('location', '/sign-in');
        return method === 'PUT' ? 303 : 200;
      },
      /unexpected redirect/,
    ],
    'the file is truncated': [(_request, path) => fs.truncateSync(path, 32 * MiB), /ECHANGED/],
  };
  for (const [fault, [intercept, reason]] of Object.entries(FAULTS)) {
    test(`fails if ${fault}`, async () => {
      const { status, stdout, stderr } = await (await run(intercept)).child.done;
      assert.deepEqual([status, stdout], [1, '']);
      assert.match(stderr, reason);
    });
  }
});
