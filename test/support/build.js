// Puts the packages that the tests use, and a build of this one, into test/node_modules.
import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { ROOT, TEST_DIR } from './programs.js';

const TARGET = join(TEST_DIR, 'node_modules', 'fd-slicer-next');
const INPUTS = ['src', 'package.json', 'package-lock.json', 'tsconfig.json', 'tsup.config.ts'];

const textOf = (path) => (fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : undefined);

/** Installs the packages of a folder of test/, unless they are there already. */
export function install(name = '', flags = '') {
  const cwd = join(TEST_DIR, name);
  const lock = textOf(join(cwd, 'package-lock.json'));
  const stamp = join(cwd, 'node_modules', '.installed-lock');
  if (textOf(stamp) === lock) return;
  execSync(`npm ci --ignore-scripts --loglevel=error ${flags}`, { cwd, stdio: 'inherit' });
  fs.writeFileSync(stamp, lock);
}

/** A hash of the names and contents of files, and of all that is in folders. */
function fingerprint(paths) {
  const hash = createHash('sha256');
  for (const path of paths.filter((each) => fs.existsSync(each))) {
    const inside = fs.statSync(path).isDirectory() && fs.readdirSync(path).sort();
    hash.update(`${path}\0`);
    hash.update(inside ? fingerprint(inside.map((name) => join(path, name))) : textOf(path));
  }
  return hash.digest('hex');
}

/** Builds unless the last build is of this very source. The types take most of a build's time. */
export function build({ types }) {
  const [dist, stamp] = [join(TARGET, 'dist'), join(TARGET, '.built-from')];
  const source = fingerprint(INPUTS.map((name) => join(ROOT, name)));
  // The output counts too, because a run of the mutants that is killed leaves a bug in it.
  const state = () => source + fingerprint([dist]);
  if (textOf(stamp) === state() && (!types || fs.existsSync(join(dist, 'index.d.ts')))) return;
  fs.rmSync(TARGET, { recursive: true, force: true });
  const flags = `--out-dir test/node_modules/fd-slicer-next/dist${types ? '' : ' --no-dts'}`;
  execSync(`npm run --silent build -- ${flags}`, { cwd: ROOT, stdio: 'inherit' });
  fs.copyFileSync(join(ROOT, 'package.json'), join(TARGET, 'package.json'));
  fs.writeFileSync(stamp, state());
}
