// Runs the tests on every runtime in this folder's package.json, or on those named as arguments.
// With `--list` it prints their names instead, the slowest first.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { TEST_DIR, testsIn } from '../support/programs.js';
import { GC_FLAGS } from '../support/v8-flags.js';
import { drive, EVERYWHERE, ON_NODE, SENSITIVE } from './run.js';

const here = join(TEST_DIR, 'runtimes');
// The originals behave differently from one version to the next, so each is compared anew.
const COMPARE = 'compare/compare.test.js';
const WHOLE = [...ON_NODE, COMPARE, 'examples/demo.test.js', 'runtimes/examples.js'];
const ON_FILES = [
  ...['fd-slicer', 'open', 'destroy', 'trust/real-faults', 'consumers/zip'].map(
    (name) => `${name}.test.js`,
  ),
  ...testsIn('streams').filter((path) => /(read|write)-/.test(path)),
  ...['storage', 'random-access-file'].flatMap(testsIn),
];
const LONG = { TEST_LONG: '1' };
/** The other versions run what depends on the runtime. */
const SPECIAL = {
  'node-18.18': { files: WHOLE, env: { ...LONG, UV_USE_IO_URING: '0' } },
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
        {
          program: `${name}/bin/node`,
          flags: GC_FLAGS,
          files: [...SENSITIVE, COMPARE],
          ...SPECIAL[name],
        },
      ]),
  ),
  // Node 18.18 does file I/O through io_uring by default, with a kernel thread that polls and takes a whole
  // core. So only the tests that depend on `fs` run that way.
  'node-18.18-io_uring': { program: 'node-18.18/bin/node', flags: GC_FLAGS, files: ON_FILES },
  bun: { program: '@oven/bun-linux-x64/bin/bun', files: EVERYWHERE },
  deno: { program: '@deno/linux-x64-glibc/deno', flags: ['run', '-A'], files: EVERYWHERE },
};

function runOn(name) {
  const { program, flags = [], files, env } = RUNTIMES[name];
  // Deno's code cache can run an earlier build of a file whose length has not changed.
  const DENO_DIR = join(TEST_DIR, '.scratch', `${name}-cache`);
  fs.rmSync(DENO_DIR, { recursive: true, force: true });
  const command = [join(here, 'node_modules', program), ...flags];
  // Each folder gets a process of its own, because a small heap is much faster to collect.
  for (const folder of new Set(files.map(dirname))) {
    const inFolder = files.filter((path) => dirname(path) === folder);
    drive(`${name} in ${folder}`, command, inFolder, { DENO_DIR, ...env });
  }
}

const slowestFirst = Object.keys(RUNTIMES).sort(
  (a, b) => RUNTIMES[b].files.length - RUNTIMES[a].files.length,
);
const asked = process.argv.slice(2);
if (asked[0] === '--list') console.log(slowestFirst.join('\n'));
else for (const name of asked.length > 0 ? asked : Object.keys(RUNTIMES)) runOn(name);
