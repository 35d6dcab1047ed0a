// Runs the tests on every runtime in this folder's package.json, or on those named as arguments.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { TEST_DIR, testsIn } from '../support/programs.js';

const here = join(TEST_DIR, 'runtimes');

const EVERYWHERE = [...testsIn('.'), 'consumers/zip.test.js', ...testsIn('seek')];
const ON_NODE = ['.', 'consumers', 'seek', 'capacitor', 'random-access-file', 'trust'].flatMap(
  testsIn,
);

const { dependencies } = JSON.parse(fs.readFileSync(join(here, 'package.json'), 'utf8'));
const RUNTIMES = {
  ...Object.fromEntries(
    Object.keys(dependencies)
      .filter((name) => name.startsWith('node-'))
      .map((name) => [name, { program: `${name}/bin/node`, files: ON_NODE }]),
  ),
  bun: { program: '@oven/bun-linux-x64/bin/bun', files: EVERYWHERE },
  deno: { program: '@deno/linux-x64-glibc/deno', flags: ['run', '-A'], files: EVERYWHERE },
};

const asked = process.argv.slice(2);
for (const name of asked.length > 0 ? asked : Object.keys(RUNTIMES)) {
  const { program, flags = [], files } = RUNTIMES[name];
  process.stdout.write(`${name}: `);
  const { status, error } = spawnSync(
    join(here, 'node_modules', program),
    [...flags, 'runtimes/drive.js', ...files],
    {
      cwd: TEST_DIR,
      stdio: 'inherit',
      env: { ...process.env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' },
    },
  );
  if (error) console.error(error);
  if (status !== 0) process.exitCode = 1;
}
