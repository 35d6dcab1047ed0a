// Installs the recipes of the capacitor's and random access's pages under real dependents.
// Run through runtimes/drive.js, after install.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { fromManual, PAGES, read, snippetsIn, taken } from '../support/manual.js';
import { nodeOf } from '../support/programs.js';
import { manifest, Project, toolCommand } from './projects.js';

const program = (name) => fs.readFileSync(new URL(name, import.meta.url));

/** A clean clone of a project with `dependencies` in which the recipe under `heading` stands in for the package `name`. */
async function follow(page, heading, name, dependencies, files, npm) {
  const block = (language, text) => fromManual(page, heading, language, text);
  const project = new Project(
    {
      'package.json': manifest(dependencies),
      [`${name}/package.json`]: block('json', `"name": "${name}"`),
      [`${name}/index.js`]: block('cjs'),
      ...files,
    },
    { npm: toolCommand(`npm-${npm}/bin/npm-cli.js`) },
  );
  await project.run('npm install');
  project.merge(block('json', 'overrides'));
  await project.run('npm install');
  const clone = project.handOver();
  await clone.run('npm ci');
  return clone;
}

for (const version of [13, 14, 15, 16, 17]) {
  test(`graphql-upload ${version} takes an upload through the recipe, on Node 18 and 26`, async () => {
    const dependencies = { graphql: '16', 'graphql-upload': String(version) };
    const files = { 'main.mjs': program('graphql-upload.js') };
    const project = await follow(
      'docs/capacitor.md',
      'Under graphql-upload',
      'fs-capacitor',
      dependencies,
      files,
      version % 2 ? 10 : 12,
    );
    const entry =
      version < 14 ? 'public/processRequest.js' : `processRequest.${version < 16 ? 'js' : 'mjs'}`;
    for (const node of [nodeOf(18), nodeOf(26)]) {
      assert.equal(await project.run(`${node} main.mjs graphql-upload/${entry}`), 'ours, whole');
    }
  });
}

for (const [name, version] of [
  ['hypercore', '10.38.2'],
  ['corestore', '6.18.4'],
]) {
  test(`${name} ${version} works through the recipe, and shares its stores with the original`, async () => {
    const files = { 'main.cjs': program('hypercore.cjs') };
    const dependencies = { [name]: version };
    const original = new Project({ 'package.json': manifest(dependencies), ...files });
    await original.run('npm install');
    const page = ['docs/random-access-file.md', 'Under hypercore and corestore'];
    const ours = await follow(
      ...page,
      'random-access-file',
      dependencies,
      files,
      name === 'hypercore' ? 10 : 12,
    );
    for (const node of [nodeOf(22), nodeOf(26)]) {
      for (const [writer, reader] of [
        [original, ours],
        [ours, original],
        [ours, ours],
      ]) {
        const store = ours.path('store');
        fs.rmSync(store, { recursive: true, force: true });
        for (const [project, step] of [
          [writer, 'write'],
          [reader, 'reopen'],
        ]) {
          const used = project === ours ? 'ours' : 'the original';
          assert.equal(
            await project.run(`${node} main.cjs ${name} ${step} ${store}`),
            `${step} on ${used}`,
          );
        }
      }
    }
  });
}

test('these tests and those of install.js have run every snippet that npm test does not', () => {
  const snippets = PAGES.flatMap((page) => snippetsIn(read(page)));
  const left = snippets.filter(
    ({ language, code }) => !/^[jt]s$/.test(language) && !taken.has(code),
  );
  assert.deepEqual(left, []);
});
