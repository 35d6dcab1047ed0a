import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { defer } from './cleanup.js';
import { tempDir } from './data.js';

export const TEST_DIR = fileURLToPath(new URL('..', import.meta.url));
export const ROOT = join(TEST_DIR, '..');
export const isNode = !process.versions.bun && !process.versions.deno;
export const isWindows = process.platform === 'win32';
export const nodeMajor = Number.parseInt(process.versions.node, 10);
/** Whether sweeps run at their full size, as they do on the oldest and the newest runtime. */
export const isLong = Boolean(process.env.TEST_LONG);

/** The program of one of the versions of Node in runtimes/. */
export const nodeOf = (version) => join(TEST_DIR, `runtimes/node_modules/node-${version}/bin/node`);

/** `test`, or its form that skips by name. */
export const testIf = (condition) => (condition ? test : test.skip);
/** For what needs `/proc`, `/dev/full`, `mkfifo`, `ulimit` or Linux's own errors. */
export const testOnLinux = (...args) => testIf(process.platform === 'linux')(...args);

/** The test files in a folder of test/. */
export const testsIn = (folder) =>
  fs
    .readdirSync(join(TEST_DIR, folder))
    .filter((name) => name.endsWith('.test.js'))
    .map((name) => join(folder, name));

/** A folder from which the built package and the test packages resolve. */
export const projectDir = () => tempDir(join(TEST_DIR, '.scratch'));

export function start(command, args, options) {
  const child = spawn(command, args, options);
  defer(() => child.kill('SIGKILL'));
  const result = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].on('data', (text) => {
      result[name] += text;
    });
  }
  child.done = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (status) => resolve({ ...result, status }));
  });
  return child;
}

/** Resolves to the output of a program that must succeed. */
export async function output(child) {
  const { status, stdout, stderr } = await child.done;
  assert.equal(status, 0, stdout + stderr);
  return stdout.trim();
}

export async function assertFails(child, pattern) {
  const { status, stderr } = await child.done;
  assert.match(stderr, pattern);
  assert.equal(status, 1);
}

/** Runs `source` in a fresh process of the current runtime, under a `ulimit` if given. */
export function script(source, { flags = [], args = [], ulimit, name = 'main.mjs', env } = {}) {
  const path = join(projectDir(), name);
  fs.writeFileSync(path, source);
  const command = [process.execPath, ...(process.versions.deno ? ['run', '-A'] : []), ...flags];
  if (ulimit) command.unshift('bash', '-c', `ulimit ${ulimit} && exec "$@"`, 'bash');
  return start(command[0], [...command.slice(1), path, ...args], {
    env: { ...process.env, NO_COLOR: '1', ...env },
  });
}

/** Runs a copy of a program from docs/examples, after the code in `before`. */
export function example(name, args, { before = '', env } = {}) {
  const copy = join(projectDir(), name);
  fs.copyFileSync(join(ROOT, 'docs/examples', name), copy);
  return script(`${before}\nawait import(${JSON.stringify(pathToFileURL(copy))});`, { args, env });
}
