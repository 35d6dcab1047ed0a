// Follows the manual's instructions under each package manager. Run through runtimes/drive.js.
// The git URL and the clone give what is committed.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { readmeUploadTo, serveParts } from '../examples/part-server.js';
import { MiB, noise, sameBytes } from '../support/data.js';
import { serveRanges } from '../support/http.js';
import { brokenLinks, fromManual, PAGES, read } from '../support/manual.js';
import { isLong, nodeOf, ROOT, TEST_DIR } from '../support/programs.js';
import { makeZip } from '../support/zip.js';
import { manifest, Project, TARBALL, tool, toolCommand } from './projects.js';

const NODE = nodeOf(26);
const README = ['README.md', 'Cure a stalled unzip'];
const INSTALL = ['README.md', 'Install and use'];
const PAGE = 'docs/install.md';
const SEVERAL = [PAGE, 'npm, with several versions of fd-slicer'];
const CHECK = fromManual(PAGE, 'Checking that it worked', 'sh');
const data = noise(3 * MiB);
const archive = await makeZip([{ name: 'entry', data, compress: true }]);

const MANAGERS = {
  'npm 10': { npm: toolCommand('npm-10/bin/npm-cli.js'), section: SEVERAL },
  'npm 11': { npm: toolCommand('npm-11/bin/npm-cli.js'), section: SEVERAL },
  'npm 12': { npm: toolCommand('npm-12/bin/npm-cli.js'), section: SEVERAL },
  'pnpm 10': {
    pnpm: toolCommand('pnpm-10/bin/pnpm.cjs'),
    section: [PAGE, 'pnpm'],
  },
  'pnpm 12': { pnpm: tool('@pnpm/exe.linux-x64/pnpm'), section: [PAGE, 'pnpm'] },
  'Yarn 1': {
    yarn: toolCommand('yarn-1/bin/yarn.js'),
    section: [PAGE, 'Yarn 1'],
    // Yarn 1 caches a tarball by its name and version.
    env: (registry, cache) => ({
      YARN_REGISTRY: registry,
      YARN_CACHE_FOLDER: cache,
      YARN_IGNORE_SCRIPTS: 'true',
      YARN_DISABLE_SELF_UPDATE_CHECK: 'true',
    }),
  },
  'Yarn 4': {
    // Yarn 4 passes Node's flags on to its workers, which refuse those of `toolCommand()`.
    yarn: `${NODE} ${tool('yarn-4/bin/yarn.js')}`,
    section: [PAGE, 'Yarn 4'],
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
    section: [PAGE, 'Bun'],
  },
};

const CLEAN_INSTALL = {
  npm: 'npm ci',
  pnpm: 'pnpm install --frozen-lockfile',
  // Yarn 4 takes this as its own `--immutable`.
  yarn: 'yarn install --frozen-lockfile',
  bun: 'bun install --frozen-lockfile',
};

async function assertExtracts(project, call) {
  fs.rmSync(project.path('out'), { recursive: true, force: true });
  const program = `${call}.then(() => console.log('done'))`;
  assert.equal(await project.run('node -e "$1"', program), 'done');
  sameBytes(fs.readFileSync(project.path('out/entry')), data);
}
const EXTRACT_ZIP = "require('extract-zip')('in.zip', { dir: process.cwd() + '/out' })";

const UNZIPPERS = { 'extract-zip': '2.0.1', compressing: '1.10.6' };
const checkOf = (chain) => CHECK.replace('extract-zip yauzl', chain);

function projectUnder(name, dependencies) {
  const { section, env, ...command } = MANAGERS[name];
  const files = { 'package.json': manifest(dependencies), 'in.zip': archive };
  return new Project(files, { ...command, node: NODE }, env);
}

/** Installs a project, follows a section of the manual, hands the project over, and undoes it all. */
async function follow(name, section, dependencies, check) {
  const manager = name.split(' ')[0].toLowerCase();
  const project = projectUnder(name, dependencies);
  const assertCured = async (cured) => {
    assert.equal(await cured.run(CHECK), 'swapped');
    await assertExtracts(cured, EXTRACT_ZIP);
    await assertExtracts(cured, "require('compressing').zip.uncompress('in.zip', 'out')");
    await check?.(cured);
  };
  await project.run(`${manager} install`);
  assert.equal(await project.run(CHECK), 'NOT swapped');

  const lock = name === 'pnpm 12' && fs.readFileSync(project.path('pnpm-lock.yaml'));
  if (manager === 'pnpm') project.write('pnpm-workspace.yaml', fromManual(...section, 'yaml'));
  else project.merge(fromManual(...section, 'json'));
  const install = fromManual(...section, 'sh', `${manager} install`);
  const printed = await project.run(install);
  await assertCured(project);

  const clone = project.handOver();
  await clone.run(CLEAN_INSTALL[manager]);
  await assertCured(clone);

  clone.write('package.json', manifest(dependencies));
  if (lock) clone.write('pnpm-lock.yaml', lock);
  await clone.run(`rm -f pnpm-workspace.yaml\n${install}\nrm -r vendor`);
  assert.equal(await clone.run(CHECK), 'NOT swapped');
  await clone.handOver().run(CLEAN_INSTALL[manager]);
  return printed;
}

for (const [name, { section, npm }] of Object.entries(MANAGERS)) {
  test(`under ${name}, the manual's swap cures a project and its clone on Node 26, and can be undone`, async () => {
    await follow(name, section, { ...UNZIPPERS, multiparty: '4.0.0' }, async (project) => {
      // A dependent of fd-slicer 0.x keeps it.
      assert.equal(await project.run(checkOf('multiparty')), 'NOT swapped');
    });
  });

  // A short run has these under the oldest npm and the newest.
  if (!npm || (name === 'npm 11' && !isLong)) continue;

  test(`under ${name}, so does the README's`, async () => {
    const listed = (await follow(name, README, UNZIPPERS)).match(/fd-slicer2?@\S+/g);
    assert.ok(listed.length >= 4);
    for (const entry of listed) assert.match(entry, /fd-slicer-next/);
  });

  test(`under ${name}, the variant replaces two versions of fd-slicer 1.x`, async () => {
    const dependencies = { ...UNZIPPERS, 'extract-zip': '1.6.7', multiparty: '4.2.1' };
    const project = projectUnder(name, dependencies);
    await project.run('npm install');
    project.merge(fromManual(...SEVERAL, 'json'));
    assert.match((await project.start('npm install; npm ls fd-slicer').done).stdout, /invalid/);
    await project.run(fromManual(...SEVERAL, 'sh'));
    const clone = project.handOver();
    await clone.run('npm ci && npm ls fd-slicer');
    for (const check of [CHECK, checkOf('multiparty')])
      assert.equal(await clone.run(check), 'swapped');
  });

  test(`under ${name}, both npm recipes work in a project that was never installed`, async () => {
    for (const section of [README, SEVERAL]) {
      const project = projectUnder(name, UNZIPPERS);
      project.merge(fromManual(...section, 'json'));
      await project.run('npm install');
      assert.equal(await project.run(CHECK), 'swapped');
    }
  });
}

test('overriding yauzl cures the stall too', async () => {
  const project = projectUnder('npm 12', { 'extract-zip': '2.0.1' });
  await project.run('npm install');
  assert.equal(
    await project.run('node -e "$1"', `${EXTRACT_ZIP}.then(() => console.log('done'))`),
    '',
  );
  project.merge(fromManual(PAGE, 'Curing the stall with yauzl 3', 'json'));
  await project.run('npm install');
  await assertExtracts(project, EXTRACT_ZIP);
});

test('playwright-core 1.57 has a copy of fd-slicer that npm does not see', async () => {
  const project = projectUnder('npm 12', { 'playwright-core': '1.57.0' });
  await project.run('npm install');
  assert.doesNotMatch(await project.run('npm ls --all'), /fd-slicer/);
  // fd-slicer's message for ETOOBIG.
  await project.run("grep -rq 'maximum file length exceeded' node_modules/playwright-core/lib");
});

for (const ignores of ['true', ...(isLong ? ['false'] : [])]) {
  test(`the README's commands work in a fresh clone with ignore-scripts=${ignores}`, async () => {
    const clone = new Project({}, {}, { npm_config_ignore_scripts: ignores });
    await clone.run('rm -r vendor && git clone -q "$1" .', ROOT);
    await clone.run(fromManual(...INSTALL, 'sh', 'npm pack'));
    const project = projectUnder('npm 12', {});
    const install = fromManual(...INSTALL, 'sh', 'npm install');
    await project.run(`rm -r vendor\n${install.replace('/path/to/clone', '"$1"')}`, clone.folder);
    const server = await serveParts();
    project.write('video.mp4', data);
    project.write('main.mjs', readmeUploadTo(server.url));
    await project.run('node main.mjs');
    sameBytes(Buffer.concat(server.stored()), data);
    const installed = project.path('node_modules/fd-slicer-next');
    assert.ok(fs.existsSync(join(installed, 'dist/index.d.ts')));
    for (const page of PAGES) assert.deepEqual(brokenLinks(installed, page), [], page);

    const [demo, tests] = fromManual(...INSTALL, 'sh', 'npm test')
      .trim()
      .split('\n');
    assert.match(await clone.run(`rm -r dist\n${demo}`), /sums match/);
    // To run this here would run every test twice.
    assert.ok(read('.ci/run').includes(`\n${tests}\n`));
  });
}

for (const name of isLong ? ['npm 10', 'npm 11'] : ['npm 11']) {
  test(`the git URL works under ${name}, and the check fails on a package with no build`, async () => {
    const project = new Project(
      { 'package.json': manifest({ 'extract-zip': '2.0.1' }), 'in.zip': archive },
      { npm: MANAGERS[name].npm, node: NODE },
      // The package builds itself as it installs.
      { npm_config_ignore_scripts: 'false' },
    );
    const url = `git+file://${join(ROOT, '.git')}`;
    project.merge(fromManual(...README, 'json').replaceAll(`file:${TARBALL}`, url));
    await project.run('npm install');
    await assertExtracts(project, EXTRACT_ZIP);
    await project.run('rm -r node_modules/fd-slicer/dist');
    const { status, stdout } = await project.start(CHECK).done;
    assert.deepEqual([status, stdout], [1, '']);
  });
}

test("the manual's command lists a zip behind a URL and extracts an entry", async () => {
  const project = projectUnder('npm 12', { 'fd-slicer-next': `file:${TARBALL}`, yauzl: '3.4.0' });
  await project.run('npm install');
  const { url } = await serveRanges(await makeZip([{ name: 'docs/notes.txt', data }]));
  const command = fromManual('docs/remote.md', 'A zip behind a URL', 'sh');
  assert.equal(
    await project.run(command.replace(/https:\S+/, url)),
    `${data.length} docs/notes.txt`,
  );
  sameBytes(fs.readFileSync(project.path('notes.txt')), data);
  assert.equal(
    await project.run(`node -p "typeof require('fd-slicer-next/http').openUrl"`),
    'function',
  );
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
