// Shows that the tests can fail: puts one bug at a time into the built package, and runs the suites
// against it. A mutant that survives fails this program. An argument picks mutants by name.
// The bug of a guarantee must be caught by the test that the manual names for it.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { CORE } from '../runtimes/run.js';
import { TEST_DIR, testsIn } from '../support/programs.js';
import { GC_FLAGS } from '../support/v8-flags.js';
import { GUARANTEES } from './guarantees.js';
import { mutate, readBuild } from './mutate.js';
import { MUTANTS } from './mutations.js';

const drive = (files) => [...GC_FLAGS, 'runtimes/drive.js', ...files];
const SUITES = {
  model: drive(['trust/model.test.js']),
  comparison: ['--no-deprecation', 'compare/run.js', 'fd-slicer', '2000', '1'],
  sweep: drive(['trust/fault-sweep.test.js']),
  cases: drive(CORE.filter((path) => !/^(remote|http)/.test(path))),
  'remote cases': drive(['remote', 'http'].flatMap(testsIn)),
  "other entry points' cases": drive(['seek', 'random-access-file', 'capacitor'].flatMap(testsIn)),
};

const named = (...names) => names.map((name) => `${name}.test.js`);

/** The test files to try before the suites, by the mutant's name. They only save time. */
const LIKELIEST = [
  [/^progress:/, named('streams/readers-progress')],
  [/^exact \w+:/, named('streams/write-exact', 'slice')],
  [/^concat:/, named('concat')],
  [/^drain:/, named('streams/write-drain')],
  [/^(cache hit|plain read):/, named('storage/cache-hit', 'slicer')],
  [/^window:/, named('streams/window', 'streams/readers-prefetch')],
  [/^chunks\(\):/, named('streams/chunks', 'streams/readers-prefetch')],
  [/^pend:/, named('pend')],
  [/context/, named('context')],
  [/^reader:/, testsIn('remote')],
  [/^http:/, testsIn('http')],
  [/^seek:/, testsIn('seek')],
  [/^capacitor:/, testsIn('capacitor')],
  [/^(random access|direct read):/, testsIn('random-access-file')],
];

function fails(args, { only = '', isLong = true } = {}) {
  const env = {
    ...process.env,
    TEST_TIMEOUT: '30000',
    TEST_BAIL: '1',
    TEST_LONG: isLong ? '1' : '',
    TEST_ONLY: only,
    NO_SHRINK: '1',
  };
  return spawnSync(process.execPath, args, { cwd: TEST_DIR, env, timeout: 600_000 }).status !== 0;
}

const failsTest = ({ path, title }) => fails(drive([path]), { only: title });
const guaranteeOf = (name) => GUARANTEES.find(({ bug }) => bug === name);

/** What catches the bug that is in the build now, if anything does. */
function catcherOf(name, only) {
  const guarantee = guaranteeOf(name);
  if (guarantee) return failsTest(guarantee) && `test "${guarantee.title}"`;
  const likeliest = LIKELIEST.find(([pattern]) => !only && pattern.test(name))?.[1];
  if (likeliest && fails(drive(likeliest), { isLong: false })) return 'cases of its feature';
  const suites = only ? [only] : Object.keys(SUITES);
  // The short runs catch most bugs, and much sooner.
  const catcher = (isLong) => suites.find((suite) => fails(SUITES[suite], { isLong }));
  return catcher(false) ?? catcher(true);
}

const chosen = Object.entries(MUTANTS).filter(([name]) => name.includes(process.argv[2] ?? ''));
const guarantees = chosen.map(([name]) => guaranteeOf(name)).filter(Boolean);
const broken =
  Object.keys(SUITES).find((suite) =>
    [false, true].some((isLong) => fails(SUITES[suite], { isLong })),
  ) ?? guarantees.find(failsTest)?.title;
if (broken) throw new Error(`"${broken}" fails with no bug put in`);

const build = readBuild();
let killed = 0;
for (const [name, [, , only]] of chosen) {
  const changed = mutate(build, name);
  try {
    for (const { path, mutated } of changed) {
      fs.writeFileSync(path, mutated);
      const { status } = spawnSync(process.execPath, ['--check', path]);
      if (status !== 0) throw new Error(`"${name}" does not parse`);
    }
    const suite = catcherOf(name, only);
    if (suite) killed++;
    console.log(`${suite ? `killed by the ${suite}` : 'SURVIVED'}: ${name}`);
  } finally {
    for (const { path, code } of changed) fs.writeFileSync(path, code);
  }
}
console.log(`${killed} of ${chosen.length} killed`);
process.exitCode = killed === chosen.length ? 0 : 1;
