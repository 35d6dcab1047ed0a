// The table of hosts. In each, run.js tries both packages. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { MiB, noise, sameBytes, tempDir, tempFile } from '../support/data.js';
import { nodeOf, output, projectDir, start, TEST_DIR } from '../support/programs.js';
import { TOOL_FLAGS } from '../support/v8-flags.js';
import { makeZip } from '../support/zip.js';
import { COMPILERS } from './compile.js';
import { PATCHES } from './patches.js';

const here = (name) => join(TEST_DIR, 'hosts', name);
/** random-access-file needs Node 22 or later, and on Node 26 fd-slicer stalls too often to judge. */
const node = (...args) => output(start(nodeOf(24), ['--no-warnings', ...args]));

/** The short programs on which an original itself fails. */
const ORIGINAL_FAILS = {
  'missing globals': ["a buffer's calls and streams"],
  'TypeScript to ES5': ['an upload with an early and a late reader', 'an upload that fails'],
};
ORIGINAL_FAILS['TypeScript to ES5, with downlevelIteration'] = ORIGINAL_FAILS['TypeScript to ES5'];

async function assertSame(host, ...args) {
  const { ours, theirs, same } = JSON.parse(await node(here('run.js'), tempDir(), ...args));
  assert.deepEqual(ours, []);
  // A host in which the original failed at everything would prove little.
  assert.deepEqual(theirs, ORIGINAL_FAILS[host] ?? []);
  assert.ok(same > 0.5, `only ${same} of the generated programs gave the same result`);
}

/** Resolves to the path of a bundle of `source`. */
async function bundle(compiler, source, name = 'main.js') {
  const folder = projectDir();
  const [entry, path] = [join(folder, name), join(folder, 'bundle.cjs')];
  fs.writeFileSync(entry, source);
  await node(...TOOL_FLAGS, here('compile.js'), compiler, entry, path);
  assert.doesNotMatch(fs.readFileSync(path, 'utf8'), /require\(["']fd-slicer/);
  return path;
}

test('a program sees the same with plain Node', () => assertSame('', here('packages.js')));

for (const name of Object.keys(PATCHES)) {
  for (const when of ['before', 'after']) {
    test(`a program sees the same with ${name}, ${when} loading`, () =>
      assertSame(name, here('packages.js'), name, when));
  }
}

for (const name of Object.keys(COMPILERS)) {
  test(`a program sees the same with ${name}`, async () => {
    const all = `export * from ${JSON.stringify(here('packages.js'))};`;
    await assertSame(name, await bundle(name, all));
  });
}

// A minifier inlines what is used only once, and more is when a program imports less.
const IMPORTS = {
  slicer: "* as subject from 'fd-slicer-next'",
  http: "* as subject from 'fd-slicer-next/http'",
  capacitor: "* as subject from 'fd-slicer-next/capacitor'",
  seek: "subject from 'fd-slicer-next/seek'",
  randomAccess: "subject from 'fd-slicer-next/random-access-file'",
};

for (const [entry, clause] of Object.entries(IMPORTS)) {
  test(`webpack in production mode, with ${clause.split("'")[1]} alone`, async () => {
    const source = `import ${clause}; export const builds = { ESM: { ${entry}: subject } };`;
    const path = await bundle('webpack in production mode', source);
    assert.deepEqual(JSON.parse(await node(here('run.js'), tempDir(), path)).ours, []);
  });
}

for (const name of ['webpack in production mode', 'Rollup with terser', 'esbuild, minified']) {
  test(`extract-zip unzips on Node 26 in a bundle from ${name}`, async () => {
    const entries = [3 * MiB, 0, 70_000, 5].flatMap((size) =>
      [true, false].map((compress) => ({
        name: `a/${size}-${compress}`,
        data: noise(size),
        compress,
      })),
    );
    const [archive, dir] = [tempFile(await makeZip(entries)), tempDir()];
    const source = `require('extract-zip')(process.argv[2], { dir: process.argv[3] })
      .then(() => console.log('done'));`;
    const path = await bundle(name, source, 'main.cjs');
    assert.match(fs.readFileSync(path, 'utf8'), /FD_SLICER_READ_AHEAD/);
    assert.equal(await output(start(nodeOf(26), [path, archive, dir])), 'done');
    for (const { name, data } of entries) sameBytes(fs.readFileSync(join(dir, name)), data, name);
  });
}
