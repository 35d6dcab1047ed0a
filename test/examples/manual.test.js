import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { serveRanges } from '../support/http.js';
import { brokenLinks, filesIn, needsServers, PAGES, read, snippetsIn } from '../support/manual.js';
import { isWindows, output, projectDir, ROOT, start, testIf } from '../support/programs.js';
import { makeZip } from '../support/zip.js';
import { GUARANTEES } from '../trust/guarantees.js';
import { MUTANTS } from '../trust/mutations.js';
import { README_UPLOAD } from './part-server.js';

const groups = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);
const TSC = [
  join(ROOT, 'node_modules/typescript/bin/tsc'),
  '--skipDefaultLibCheck',
  ...'--strict --target es2022 --lib es2022,esnext.disposable --module nodenext --types node'.split(
    ' ',
  ),
];
const EXAMPLE_URL = 'https://example.com/archive.zip';
const archive = await makeZip([{ name: 'entry', data: Buffer.from('abc') }]);

// The blocks of other languages install something, and are run by the tests in package/. Those
// that import a heavy package are run by servers/recipes.js, which checks that it leaves none out.
// The README's upload is run by uploading.test.js.
for (const page of PAGES) {
  for (const [index, { language, code }] of snippetsIn(read(page)).entries()) {
    if ((language !== 'js' && language !== 'ts') || needsServers(code)) continue;
    if (code === README_UPLOAD) continue;
    const isRemote = code.includes(EXAMPLE_URL);
    // Wine lacks a socket option that fetch sets.
    testIf(!(isRemote && isWindows))(
      `snippet ${index + 1} of ${page} prints what its arrows say`,
      async () => {
        const url = isRemote && (await serveRanges(archive)).url;
        const cwd = projectDir();
        const env = { ...process.env, FORCE_COLOR: '0' };
        const node = (...args) => output(start(process.execPath, args, { cwd, env }));
        fs.writeFileSync(join(cwd, 'digits.txt'), '0123456789');
        fs.writeFileSync(join(cwd, 'archive.zip'), archive);
        fs.writeFileSync(join(cwd, `main.m${language}`), code.replace(EXAMPLE_URL, url));
        if (language === 'ts') await node(...TSC, 'main.mts');
        assert.equal(await node('main.mjs'), groups(code, /\/\/ → (.*)/g).join('\n'));
      },
    );
  }
}

test('every link and every npm script in the manual exists', () => {
  const { scripts } = JSON.parse(read('package.json'));
  for (const page of PAGES) {
    assert.deepEqual(brokenLinks(ROOT, page), [], page);
    for (const name of groups(read(page), /npm run ([\w:]+)/g)) assert.ok(scripts[name], name);
  }
});

test('every guarantee names a test that exists, and has a bug for it to catch', () => {
  assert.equal(GUARANTEES.length, read('docs/guarantees.md').match(/^\|/gm).length - 2);
  for (const { path, title, bug } of GUARANTEES) {
    assert.ok(read(`test/${path}`).includes(title) && bug in MUTANTS, title);
  }
});

test('the tables of errors list exactly the codes that the source makes', () => {
  const source = filesIn('src', 'errors.ts').map(read).join();
  const tables = ['api', 'remote'].map(
    (page) => read(`docs/${page}.md`).split('| code |')[1].split('\n\n')[0],
  );
  const listed = groups(groups(tables.join('\n'), /^\| (`.*?) \|/gm).join(), /`(\w+)`/g);
  assert.deepEqual(new Set(listed), new Set(groups(source, /'(E[A-Z_]+|ABORT_ERR)'/g)));
});
