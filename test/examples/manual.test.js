import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { output, projectDir, ROOT, start } from '../support/programs.js';

const read = (path) => fs.readFileSync(join(ROOT, path), 'utf8');
const filesIn = (folder, ending) =>
  fs
    .readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));
const groups = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);
const PAGES = ['README.md', ...filesIn('docs', '.md')];

for (const page of PAGES) {
  for (const [index, code] of groups(read(page), /```js\n(.*?)```/gs).entries()) {
    test(`snippet ${index + 1} of ${page} prints what its arrows say`, async () => {
      const cwd = projectDir();
      fs.writeFileSync(join(cwd, 'digits.txt'), '0123456789');
      fs.writeFileSync(join(cwd, 'main.mjs'), code);
      const env = { ...process.env, FORCE_COLOR: '0' };
      const printed = await output(start(process.execPath, ['main.mjs'], { cwd, env }));
      assert.equal(printed, groups(code, /\/\/ → (.*)/g).join('\n'));
    });
  }
}

test('every link and every npm script in the manual exists', () => {
  const { scripts } = JSON.parse(read('package.json'));
  for (const page of PAGES) {
    for (const link of groups(read(page), /\]\((?!https:)([^)#]+)/g)) {
      assert.ok(fs.existsSync(join(ROOT, dirname(page), link)), `${page}: ${link}`);
    }
    for (const name of groups(read(page), /npm run ([\w:]+)/g)) assert.ok(scripts[name], name);
  }
});

test('every guarantee names a test that exists', () => {
  const rows = [...read('docs/guarantees.md').matchAll(/\]\(\.\.\/(.+?)\) \| `(.+)` \|$/gm)];
  assert.ok(rows.length > 10);
  for (const [, path, title] of rows) assert.ok(read(path).includes(title), title);
});

test('the table of errors lists exactly the codes that the source makes', () => {
  const source = filesIn('src', 'errors.ts').map(read).join();
  const table = read('docs/api.md').split('## Errors')[1].split('##')[0];
  const listed = groups(groups(table, /^\| (`.*?) \|/gm).join(), /`(\w+)`/g);
  assert.deepEqual(new Set(listed), new Set(groups(source, /'(E[A-Z_]+)'/g)));
});
