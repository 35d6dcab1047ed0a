// Works out what a planted bug changes in the built package.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { extname, join } from 'node:path';
import { TEST_DIR } from '../support/programs.js';
import { MUTANTS } from './mutations.js';

const DIST = join(TEST_DIR, 'node_modules/fd-slicer-next/dist');

/** The `path` and `code` of each built file, in both module formats. */
export const readBuild = () =>
  fs
    .readdirSync(DIST)
    .filter((name) => /\.c?js$/.test(name))
    .map((name) => ({ path: join(DIST, name), code: fs.readFileSync(join(DIST, name), 'utf8') }));

/**
 * The files of `build` that the named mutant changes, each with its `mutated` code. Throws unless
 * they are exactly one file of each format. Nothing is written.
 */
export function mutate(build, name) {
  const [from, to] = MUTANTS[name];
  const changed = build
    .map((file) => ({ ...file, mutated: file.code.replace(from, to) }))
    .filter(({ code, mutated }) => mutated !== code);
  const formats = changed.map(({ path }) => extname(path)).sort();
  assert.deepEqual(
    formats,
    ['.cjs', '.js'],
    `"${name}" must change one built file of each format, but changes [${formats}]`,
  );
  return changed;
}
