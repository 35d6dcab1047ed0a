// Runs generated programs against an original package and against ours, and compares what they see.
// Usage: node test/compare/run.js fd-slicer|capacitor|seek|random-access-file [programs] [seed]
import assert from 'node:assert/strict';
import fs from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { inspect, isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { install, World } from './world.js';

const [name, programs = 1000, seed = 1] = process.argv.slice(2);
const { load, program, run } = await import(`./${name}.js`);
const { ALLOWED } = await import('./allowed.js');
const [original, replacement] = await load();
const folder = fs.mkdtempSync(
  join(fs.existsSync('/dev/shm') ? '/dev/shm' : os.tmpdir(), 'compare-'),
);
const tally = { same: 0 };

async function observe(subject, given) {
  const world = new World();
  await run(world, subject, given, folder);
  return world;
}

async function compare(given) {
  const theirs = await observe(original, given);
  const ours = await observe(replacement, given);
  // These are never allowed, whatever the original does.
  const faults = [...ours.facts].filter((fact) => fact.startsWith('fault:'));
  const different = Object.keys({ ...theirs.seen, ...ours.seen }).filter(
    (subject) => !isDeepStrictEqual(theirs.seen[subject], ours.seen[subject]),
  );
  const rows = ALLOWED[name].filter(({ when }) => when(theirs.facts, ours.facts));
  const excuses = different.map((subject) => rows.find(({ only }) => !only || only.test(subject)));
  if (faults.length > 0 || excuses.includes(undefined)) {
    const pick = ({ seen, facts }) => ({
      ...Object.fromEntries(different.map((each) => [each, seen[each]])),
      facts,
    });
    assert.fail(inspect({ faults, theirs: pick(theirs), ours: pick(ours) }, { depth: 4 }));
  }
  const outcome = excuses[0]?.row ?? 'same';
  tally[outcome] = (tally[outcome] ?? 0) + 1;
}

install();
process.exitCode = 1;
try {
  const options = { seed: Number(seed), numRuns: Number(programs), includeErrorInReport: true };
  // Shrinking a program that stalls takes too long.
  options.endOnFailure = Boolean(process.env.NO_SHRINK);
  await fc.assert(fc.asyncProperty(program, compare), options);
  for (const [row, count] of Object.entries(tally).sort((a, b) => b[1] - a[1]))
    console.log(`${count}\t${row}`);
  // The allowed differences must not swallow the test.
  assert.ok(tally.same > programs / 2, 'too few programs gave the same result');
  console.log(
    `${name} on Node ${process.version}: ${programs} programs from seed ${seed} are clean`,
  );
  process.exitCode = 0;
} catch (error) {
  console.error(error.message);
} finally {
  fs.rmSync(folder, { recursive: true, force: true });
}
