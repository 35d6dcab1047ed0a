// Builds an earlier commit of this package, which then runs every job that the present one runs.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/data.js';
import { ROOT, TEST_DIR } from '../support/programs.js';

/** The commit's own build, less its types, which take most of the time. Early commits mishandle `--no-dts`. */
const WITHOUT_TYPES = `import config from './tsup.config';
  const builds = [typeof config === 'function' ? config({ dts: false }) : config].flat();
  export default builds.filter(({ dts }) => !dts?.only).map((build) => ({ ...build, dts: false }));`;

/** Returns the name under which that build can be loaded. */
export function buildCommit(commit) {
  const git = (...args) => execFileSync('git', args, { cwd: ROOT, maxBuffer: Infinity });
  const name = `fd-slicer-next-${String(git('rev-parse', '--short', commit)).trim()}`;
  const target = join(TEST_DIR, 'node_modules', name);
  if (fs.existsSync(join(target, 'package.json'))) return name;
  const cwd = tempDir();
  fs.symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  execFileSync('tar', ['-x'], { cwd, input: git('archive', commit) });
  fs.writeFileSync(join(cwd, 'no-types.ts'), WITHOUT_TYPES);
  const args = ['--config', 'no-types.ts'];
  execFileSync(join(ROOT, 'node_modules/.bin/tsup'), args, { cwd, stdio: 'inherit' });
  for (const entry of ['dist', 'package.json']) {
    fs.cpSync(join(cwd, entry), join(target, entry), { recursive: true });
  }
  return name;
}
