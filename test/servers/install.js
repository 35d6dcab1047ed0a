// Installs the servers that npm lacks into test/.scratch, when they are first needed.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { TEST_DIR } from '../support/programs.js';

const CONDA = join(TEST_DIR, '.scratch', 'servers');
const DEBIAN = join(TEST_DIR, '.scratch', 'debian');
/** Apache's other libraries are part of any Debian system that has git and curl. */
const DEBIAN_PACKAGES = ['apache2-bin', '^libapr1(t64)?$', '^libaprutil1(t64)?$', 'busybox'];

function need(program) {
  if (spawnSync(program, ['--version']).error) throw new Error(`These tests need ${program}.`);
}

/** The full path of a file of conda-forge's nginx or MinIO. */
export function fromConda(file) {
  const path = join(CONDA, file);
  if (fs.existsSync(path)) return path;
  need('micromamba');
  const from = ['--override-channels', '--channel', 'conda-forge'];
  const args = ['create', '--yes', '--quiet', '--prefix', CONDA, ...from, 'nginx', 'minio-server'];
  execFileSync('micromamba', args, { stdio: 'inherit' });
  return path;
}

/** The full path of a file of Debian's Apache or BusyBox: the first of `files` that this release has. */
export function fromDebian(...files) {
  if (!fs.existsSync(DEBIAN)) unpackDebianPackages();
  const path = files.map((file) => join(DEBIAN, file)).find((each) => fs.existsSync(each));
  if (!path) throw new Error(`${files[0]} is not in ${DEBIAN}`);
  return path;
}

/**
 * Unpacks the packages without installing them, from package lists of our own. That takes none of
 * the system's locks, which another CI job may hold, and needs no root.
 */
function unpackDebianPackages() {
  need('apt-get');
  fs.mkdirSync(join(DEBIAN, '..'), { recursive: true });
  const cwd = fs.mkdtempSync(`${DEBIAN}-`);
  const run = (program, ...args) => execFileSync(program, args, { cwd, stdio: 'pipe' });
  try {
    fs.mkdirSync(join(cwd, 'lists/partial'), { recursive: true });
    // The hooks are for the system's own lists. Docker's hook empties the shared download folder.
    fs.writeFileSync(
      join(cwd, 'apt.conf'),
      `Dir::State::Lists "${cwd}/lists"; Dir::Cache "${cwd}";
      #clear APT::Update::Post-Invoke;
      #clear APT::Update::Post-Invoke-Success;\n`,
    );
    run('apt-get', '-c', 'apt.conf', 'update');
    run('apt-get', '-c', 'apt.conf', 'download', ...DEBIAN_PACKAGES);
    for (const name of fs.readdirSync(cwd)) {
      if (name.endsWith('.deb')) run('dpkg-deb', '--extract', name, 'files');
    }
    fs.renameSync(join(cwd, 'files'), DEBIAN);
  } finally {
    fs.rmSync(cwd, { recursive: true, force: true });
  }
}
