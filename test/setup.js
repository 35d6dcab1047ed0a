// Builds the package and puts it, with the packages that try it, into test/node_modules.
// Each argument names another folder of test/ whose packages are installed too.
import { execSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const here = fileURLToPath(new URL('.', import.meta.url));
const root = join(here, '..');

function install(folder, flags = '') {
  const lock = fs.readFileSync(join(folder, 'package-lock.json'), 'utf8');
  const stamp = join(folder, 'node_modules', '.installed-lock');
  if (fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === lock) return;
  execSync(`npm ci --ignore-scripts --loglevel=error ${flags}`, { cwd: folder, stdio: 'inherit' });
  fs.writeFileSync(stamp, lock);
}

install(here);
// Several of these packages have a program called `node`, and one is for another system.
for (const name of process.argv.slice(2)) {
  install(join(here, name), name === 'windows' ? '--no-bin-links --force' : '--no-bin-links');
}

execSync('npm run --silent build', { cwd: root, stdio: 'inherit' });
const target = join(here, 'node_modules', 'fd-slicer-next');
fs.rmSync(target, { recursive: true, force: true });
for (const name of ['package.json', 'dist']) {
  fs.cpSync(join(root, name), join(target, name), { recursive: true });
}
