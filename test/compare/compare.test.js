import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { isLong, nodeMajor, output, ROOT, start, TEST_DIR, testIf } from '../support/programs.js';

const COUNT = isLong ? '2000' : '500';
const PAGES = {
  'fd-slicer': 'migration.md',
  capacitor: 'capacitor.md',
  seek: 'seek.md',
  'random-access-file': 'random-access-file.md',
};

for (const [name, page] of Object.entries(PAGES)) {
  // random-access-file crashes at load before Node 22.
  const runs = name !== 'random-access-file' || nodeMajor >= 22;
  testIf(runs && process.platform === 'linux')(
    `generated programs see the same with the original of ${name} and with ours`,
    async () => {
      const args = ['--no-deprecation', join(TEST_DIR, 'compare/run.js'), name, COUNT, '1'];
      assert.match(
        await output(start(process.execPath, args)),
        new RegExp(`% were compared in full.*\\n${COUNT} programs from seed 1 are clean$`),
      );
    },
  );

  test(`the differences that are allowed from ${name} are the rows of ${page}`, async () => {
    const { ALLOWED } = await import(`./${name}/allowed.js`);
    const text = fs.readFileSync(join(ROOT, 'docs', page), 'utf8');
    const table = text.split(/^## Differences.*/m)[1].split(/^## /m)[0];
    const rows = [...table.matchAll(/^\| \*\*(.+?)\*\*/gm)].map(([, row]) =>
      row.replaceAll('`', ''),
    );
    assert.deepEqual(new Set(rows), new Set(ALLOWED.map(({ row }) => row)));
  });
}
