// Runs the tests on every runtime in this folder's package.json, or on those named as arguments.
import fs from 'node:fs';
import { join } from 'node:path';
import { TEST_DIR } from '../support/programs.js';
import { drive, EVERYWHERE, ON_NODE, SENSITIVE } from './run.js';

const here = join(TEST_DIR, 'runtimes');
// The originals behave differently from one version to the next, so each is compared anew.
const COMPARE = 'compare/compare.test.js';
const WHOLE = [...ON_NODE, COMPARE, 'examples/demo.test.js', 'runtimes/examples.js'];
const LONG = { TEST_LONG: '1' };
/** The other versions run what depends on the runtime. */
const SPECIAL = {
  'node-18.18': { files: WHOLE, env: LONG },
  'node-24.16': { files: ['streams/read-stream.test.js', 'consumers/zip.test.js', COMPARE] },
  'node-26': { files: [...WHOLE, 'package/types.test.js'], env: LONG },
};

const { dependencies } = JSON.parse(fs.readFileSync(join(here, 'package.json'), 'utf8'));
const RUNTIMES = {
  ...Object.fromEntries(
    Object.keys(dependencies)
      .filter((name) => name.startsWith('node-'))
      .map((name) => [
        name,
        { program: `${name}/bin/node`, files: [...SENSITIVE, COMPARE], ...SPECIAL[name] },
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
