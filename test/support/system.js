import { execFileSync, spawnSync } from 'node:child_process';

/** Makes sure that `program` is on the PATH. As root on Debian, it installs `packages` for it. */
export function needProgram(program, packages) {
  if (!spawnSync(program, ['--version'], { stdio: 'ignore' }).error) return;
  if (process.getuid?.() !== 0) throw new Error(`Install ${packages.join(' and ')} first.`);
  const options = { stdio: 'inherit', env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } };
  execFileSync('apt-get', ['update', '-qq'], options);
  execFileSync(
    'apt-get',
    ['install', '-y', '-qq', '--no-install-recommends', ...packages],
    options,
  );
}
