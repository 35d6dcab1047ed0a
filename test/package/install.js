// Installs the package outside the checkout, as users do. Run through runtimes/drive.js.
// It needs the npm registry, and the git URL gives what is committed.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { output, ROOT, start, TEST_DIR } from '../support/programs.js';
import { makeZip } from '../support/zip.js';

const NODE_26 = join(TEST_DIR, 'runtimes/node_modules/node-26/bin/node');
const run = (cwd, command, ...args) => output(start(command, args, { cwd }));

const SOURCES = {
  async tarball() {
    const folder = tempDir();
    await run(ROOT, 'npm', 'pack', '--pack-destination', folder);
    return `file:${join(folder, fs.readdirSync(folder)[0])}`;
  },
  'git URL': async () => `git+file://${join(ROOT, '.git')}`,
};

/** The first fenced block of `language` in a page of the manual that holds `text`. */
function fromManual(page, language, text) {
  const blocks = fs
    .readFileSync(join(ROOT, page), 'utf8')
    .matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'));
  return [...blocks].find(([, block]) => block.includes(text))[1];
}

async function install(files) {
  const folder = tempDir();
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(join(folder, name, '..'), { recursive: true });
    fs.writeFileSync(join(folder, name), content);
  }
  await run(folder, 'npm', 'install');
  return folder;
}

for (const [name, source] of Object.entries(SOURCES)) {
  test(`from a ${name}, the README's override makes extract-zip work on Node 26`, async () => {
    const data = noise(3 * MiB);
    const folder = await install({
      'package.json': fromManual('README.md', 'json', 'overrides').replace(
        'git+REPOSITORY_URL',
        await source(),
      ),
      'in.zip': await makeZip([{ name: 'entry', data, compress: true }]),
    });
    const program = `require('extract-zip')('in.zip', { dir: process.cwd() })
      .then(() => console.log(require('fd-slicer/package.json').name))`;
    assert.equal(await run(folder, NODE_26, '-e', program), 'fd-slicer-next');
    sameBytes(fs.readFileSync(join(folder, 'entry')), data);
  });

  test(`from a ${name}, it runs under its own name, and under graphql-upload`, async () => {
    const recipe = (language, text) => fromManual('docs/capacitor.md', language, text);
    const folder = await install({
      'package.json': recipe('json', 'overrides').replace('git+REPOSITORY_URL', await source()),
      'fs-capacitor/package.json': recipe('json', '"name": "fs-capacitor"'),
      'fs-capacitor/index.js': recipe('js', 'export *'),
    });
    // From inside graphql-upload, so that it resolves the name as that package does.
    const probe = join(folder, 'node_modules/graphql-upload/probe.mjs');
    fs.writeFileSync(
      probe,
      `import { createFromBuffer } from 'fd-slicer-next';
      import { WriteStream as Ours } from 'fd-slicer-next/capacitor';
      import { WriteStream } from 'fs-capacitor';
      import './processRequest.mjs';
      console.log(WriteStream === Ours, String(await createFromBuffer(Buffer.from('ok')).bytes()));`,
    );
    assert.equal(await run(folder, process.execPath, probe), 'true ok');
  });
}

test('publint and attw find nothing in the tarball', async () => {
  const tarball = (await SOURCES.tarball()).slice('file:'.length);
  const bin = (name) => join(TEST_DIR, 'node_modules/.bin', name);
  assert.doesNotMatch(
    await run(TEST_DIR, bin('publint'), 'run', tarball, '--strict'),
    /Errors|Warnings/,
  );
  assert.match(
    await run(TEST_DIR, bin('attw'), tarball, '--no-definitely-typed'),
    /No problems found/,
  );
});
