// Follows the manual's instructions under each package manager. Run through runtimes/drive.js.
// The git URL gives what is committed.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { MiB, noise, sameBytes } from '../support/data.js';
import { fromManual } from '../support/manual.js';
import { ROOT, TEST_DIR } from '../support/programs.js';
import { makeZip } from '../support/zip.js';
import { manifest, nodeOf, Project, TARBALL, tool } from './projects.js';

const NODE = nodeOf(26);
const README = ['README.md', 'Cure a stalled unzip'];
const CHECK = fromManual(...README, 'sh', 'swapped');
const data = noise(3 * MiB);
const archive = await makeZip([{ name: 'entry', data, compress: true }]);

const MANAGERS = {
  'npm 10': { npm: `${NODE} ${tool('npm-10/bin/npm-cli.js')}`, section: README },
  'npm 12': { npm: `${NODE} ${tool('npm-12/bin/npm-cli.js')}`, section: README },
  'pnpm 10': {
    pnpm: `${NODE} ${tool('pnpm-10/bin/pnpm.cjs')}`,
    section: ['docs/install.md', 'pnpm'],
  },
  'pnpm 12': { pnpm: tool('@pnpm/exe.linux-x64/pnpm'), section: ['docs/install.md', 'pnpm'] },
  'Yarn 1': {
    yarn: `${NODE} ${tool('yarn-1/bin/yarn.js')}`,
    section: ['docs/install.md', 'Yarn 1'],
    // Yarn 1 caches a tarball by its name and version.
    env: (registry, cache) => ({
      YARN_REGISTRY: registry,
      YARN_CACHE_FOLDER: cache,
      YARN_IGNORE_SCRIPTS: 'true',
      YARN_DISABLE_SELF_UPDATE_CHECK: 'true',
    }),
  },
  'Yarn 4': {
    yarn: `${NODE} ${tool('yarn-4/bin/yarn.js')}`,
    section: ['docs/install.md', 'Yarn 4'],
    env: (registry) => ({
      YARN_NPM_REGISTRY_SERVER: registry,
      YARN_NODE_LINKER: 'node-modules',
      YARN_ENABLE_SCRIPTS: 'false',
      YARN_ENABLE_TELEMETRY: 'false',
      YARN_ENABLE_IMMUTABLE_INSTALLS: 'false',
    }),
  },
  Bun: {
    bun: join(TEST_DIR, 'runtimes/node_modules/@oven/bun-linux-x64/bin/bun'),
    section: ['docs/install.md', 'Bun'],
  },
};

async function assertExtracts(project, call) {
  fs.rmSync(project.path('out'), { recursive: true, force: true });
  const program = `${call}.then(() => console.log('done'))`;
  assert.equal(await project.run('node -e "$1"', program), 'done');
  sameBytes(fs.readFileSync(project.path('out/entry')), data);
}
const EXTRACT_ZIP = "require('extract-zip')('in.zip', { dir: process.cwd() + '/out' })";

for (const [name, { section, env, ...command }] of Object.entries(MANAGERS)) {
  test(`under ${name}, the manual's swap cures an installed project on Node 26`, async () => {
    const dependencies = { 'extract-zip': '2.0.1', compressing: '1.10.6', multiparty: '4.0.0' };
    const project = new Project(
      { 'package.json': manifest(dependencies), 'in.zip': archive },
      { ...command, node: NODE },
      env,
    );
    const [manager] = Object.keys(command);
    await project.run(`${manager} install`);
    assert.equal(await project.run(CHECK), 'NOT swapped');

    if (manager === 'pnpm') project.write('pnpm-workspace.yaml', fromManual(...section, 'yaml'));
    else project.merge(fromManual(...section, 'json').replaceAll('/ABSOLUTE/PATH', project.folder));
    await project.run(fromManual(...section, 'sh', `${manager} install`));
    assert.equal(await project.run(CHECK), 'swapped');
    await assertExtracts(project, EXTRACT_ZIP);
    await assertExtracts(project, "require('compressing').zip.uncompress('in.zip', 'out')");
    // A dependent of fd-slicer 0.x keeps it.
    assert.equal(
      await project.run(CHECK.replace('extract-zip yauzl', 'multiparty')),
      'NOT swapped',
    );
  });
}

test('the git URL works under npm 10, and the check fails on a package with no build', async () => {
  const project = new Project(
    { 'package.json': manifest({ 'extract-zip': '2.0.1' }), 'in.zip': archive },
    { npm: MANAGERS['npm 10'].npm, node: NODE },
    // The package builds itself as it installs.
    { npm_config_ignore_scripts: 'false' },
  );
  const url = `git+file://${join(ROOT, '.git')}`;
  project.merge(fromManual(...README, 'json').replaceAll(`file:/ABSOLUTE/PATH/${TARBALL}`, url));
  await project.run('npm install');
  await assertExtracts(project, EXTRACT_ZIP);
  await project.run('rm -r node_modules/fd-slicer/dist');
  const { status, stdout } = await project.start(CHECK).done;
  assert.deepEqual([status, stdout], [1, '']);
});

test('publint and attw find nothing in the tarball', async () => {
  const project = new Project({});
  const bin = (name) => join(TEST_DIR, 'node_modules/.bin', name);
  assert.doesNotMatch(
    await project.run(`${bin('publint')} run ${TARBALL} --strict`),
    /Errors|Warnings/,
  );
  assert.match(
    await project.run(`${bin('attw')} ${TARBALL} --no-definitely-typed`),
    /No problems found/,
  );
});
