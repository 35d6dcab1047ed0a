// Ranges and validators against nginx. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { openUrl } from 'fd-slicer-next/http';
import { KiB, MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { collect, until } from '../support/events.js';
import { assertFails, example, output } from '../support/programs.js';
import { startNginx } from './programs.js';

const data = noise(20 * MiB);

/** `put()` replaces the file. nginx's validators count whole seconds, so each version gets its own. */
async function serve(bytes) {
  const { url, root } = await startNginx();
  let seconds = 1e9;
  function put(content) {
    fs.writeFileSync(join(root, 'next'), content);
    fs.utimesSync(join(root, 'next'), ++seconds, seconds);
    fs.renameSync(join(root, 'next'), join(root, 'file'));
  }
  put(bytes);
  return { put, urlOf: (location) => `${url}${location}/file` };
}

for (const location of ['plain', 'no-etag', 'gzip', 'moved']) {
  test(`/${location}/ is read whole at every size`, async () => {
    const { put, urlOf } = await serve('');
    for (const size of [0, 1, 69 * KiB, 69 * KiB + 1, data.length]) {
      put(data.subarray(0, size));
      const slicer = await openUrl(urlOf(location));
      sameBytes(await collect(slicer.createReadStream()), data.subarray(0, size));
      await slicer.close();
    }
  });

  test(`/${location}/ gives ECHANGED for a file that is replaced`, async () => {
    for (const size of [MiB, 2 * MiB, 5]) {
      const { put, urlOf } = await serve(data.subarray(0, MiB));
      const slicer = await openUrl(urlOf(location));
      put(data.subarray(-size));
      await assert.rejects(slicer.bytes(), { code: 'ECHANGED' });
    }
  });
}

test('a location without ranges, and a missing file, are errors', async () => {
  const { urlOf } = await serve(data);
  await assert.rejects(openUrl(urlOf('no-ranges')), { code: 'ENORANGES', status: 200 });
  await assert.rejects(openUrl(urlOf('plain/missing')), { code: 'EHTTPSTATUS', status: 404 });
});

test('parallel-download.js gives the file, and fails if that is replaced meanwhile', async () => {
  const { put, urlOf } = await serve(data);
  const folder = tempDir();
  await output(example('parallel-download.js', [urlOf('plain'), join(folder, 'whole')]));
  sameBytes(fs.readFileSync(join(folder, 'whole')), data);
  const child = example('parallel-download.js', [urlOf('slow'), join(folder, 'mixed')]);
  await until(() => fs.readdirSync(folder).length === 2);
  put(noise(data.length, 1));
  await assertFails(child, /ECHANGED/);
  assert.deepEqual(fs.readdirSync(folder), ['whole']);
});
