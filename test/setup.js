// Readies test/node_modules for the tests that run without vitest.
// Each argument names another folder of test/ whose packages are installed too. With `--only`, just
// those folders are touched, so that other tests can run meanwhile.
import { parseArgs } from 'node:util';
import { build, install } from './support/build.js';

const { values, positionals } = parseArgs({
  options: { only: { type: 'boolean' } },
  allowPositionals: true,
});

// Several of these packages have a program called `node`, and one is for another system.
for (const name of positionals) {
  install(name, name === 'windows' ? '--no-bin-links --force' : '--no-bin-links');
}
if (!values.only) {
  install();
  build({ types: true });
}
