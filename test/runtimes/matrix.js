// Runs the tests on every runtime in this folder's package.json, or on those named as arguments.
import fs from 'node:fs';
import { join } from 'node:path';
import { TEST_DIR } from '../support/programs.js';
import { drive, EVERYWHERE, ON_NODE, SENSITIVE } from './run.js';

const here = join(TEST_DIR, 'runtimes');
// The originals behave differently from one version to the next, so each is compared anew.
const COMPARE = 'compare/compare.test.js';
const WHOLE = {
  files: [...ON_NODE, COMPARE, 'examples/demo.test.js', 'package/types.test.js'],
  env: { TEST_LONG: '1' },
};
const PART = { files: [...SENSITIVE, COMPARE] };
const OLDEST_AND_NEWEST = ['node-18.18', 'node-26'];

const { dependencies } = JSON.parse(fs.readFileSync(join(here, 'package.json'), 'utf8'));
const RUNTIMES = {
  ...Object.fromEntries(
    Object.keys(dependencies)
      .filter((name) => name.startsWith('node-'))
      .map((name) => [
        name,
        { program: `${name}/bin/node`, ...(OLDEST_AND_NEWEST.includes(name) ? WHOLE : PART) },
      ]),
  ),
  bun: { program: '@oven/bun-linux-x64/bin/bun', files: EVERYWHERE },
  deno: { program: '@deno/linux-x64-glibc/deno', flags: ['run', '-A'], files: EVERYWHERE },
};

// Deno's code cache can run an earlier build of a file whose length has not changed.
const DENO_DIR = join(TEST_DIR, '.scratch', 'deno');
fs.rmSync(DENO_DIR, { recursive: true, force: true });

const asked = process.argv.slice(2);
for (const name of asked.length > 0 ? asked : Object.keys(RUNTIMES)) {
  const { program, flags = [], files, env } = RUNTIMES[name];
  drive(name, [join(here, 'node_modules', program), ...flags], files, { DENO_DIR, ...env });
}
