// Readies test/node_modules for the tests that run without vitest.
// Each argument names another folder of test/ whose packages are installed too.
import { build, install } from './support/build.js';

install();
// Several of these packages have a program called `node`, and one is for another system.
for (const name of process.argv.slice(2)) {
  install(name, name === 'windows' ? '--no-bin-links --force' : '--no-bin-links');
}
build({ types: true });
