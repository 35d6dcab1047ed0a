import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { TEST_DIR, testsIn } from '../support/programs.js';

export const CORE = ['.', 'streams', 'storage', 'remote', 'http'].flatMap(testsIn);
export const EVERYWHERE = [...CORE, 'consumers/zip.test.js', ...testsIn('seek')];
/** Hono needs Node 20 or later, and runs only under `npm test`. */
const HONO = /hono.test/;
export const ON_NODE = [
  ...CORE,
  ...['consumers', 'seek', 'capacitor', 'random-access-file', 'trust'].flatMap(testsIn),
].filter((path) => !HONO.test(path));

/** These sweep the package's own logic, which is the same on every runtime. */
const LOGIC = /model|fault-sweep|remote|readers|chunks|order|source/;
/** What depends on the runtime's own streams, `fs` and event loop. */
export const SENSITIVE = ON_NODE.filter((path) => !LOGIC.test(path));

/**
 * Runs test files through drive.js, and fails this process unless that exits with 0 after its
 * closing count. The output goes through a file, because Node under Wine can't write to a pipe.
 */
export function drive(name, [program, ...flags], files, env) {
  const log = join(TEST_DIR, '.scratch', `${name}.log`);
  fs.mkdirSync(join(log, '..'), { recursive: true });
  const fd = fs.openSync(log, 'w');
  const began = Date.now();
  const { status, error } = spawnSync(program, [...flags, 'runtimes/drive.js', ...files], {
    cwd: TEST_DIR,
    stdio: ['ignore', fd, fd],
    env: { ...process.env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1', ...env },
  });
  fs.closeSync(fd);
  const printed = fs.readFileSync(log, 'utf8').trimEnd();
  console.log(`${name}, in ${Math.round((Date.now() - began) / 1000)} s:\n${printed}`, error ?? '');
  if (status === 0 && /^[1-9]\d* passed, 0 failed(, \d+ skipped)?\r?$/m.test(printed)) return;
  console.error(`${name} failed`);
  process.exitCode = 1;
}
