// Runs generated programs against an original package and against ours, and compares what they see.
// Usage: node test/compare/run.js fd-slicer|capacitor|seek|random-access-file [programs] [seed] [first]
// Without a seed it draws one. With KEEP_GOING=1 it lists every failing program and shrinks none.
// `first` is the number of the program to start at, as that list gives it.
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { judge } from './judge.js';
import { install, show, World } from './world.js';

const [name, programs = 1000, seed = randomInt(2 ** 31), first = 1] = process.argv.slice(2);
const { load, program, run, relate } = await import(`./${name}/index.js`);
const { ALLOWED } = await import(`./${name}/allowed.js`);
const [original, replacement] = await load();
const folder = fs.mkdtempSync(
  join(fs.existsSync('/dev/shm') ? '/dev/shm' : os.tmpdir(), 'compare-'),
);
let failure;
const tally = new Map();
const count = (outcome) => tally.set(outcome, (tally.get(outcome) ?? 0) + 1);
const share = (outcome) => `${((100 * (tally.get(outcome) ?? 0)) / programs).toFixed(1)}%`;

async function observe(subject, given) {
  const world = new World();
  await run(world, subject, given, folder);
  return world;
}

function describe({ seen, facts, faults }, subjects) {
  const shown = (value) => (value?.bytes ? `${show(value.bytes)} at ${value.position}` : value);
  return {
    ...Object.fromEntries(subjects.map((each) => [each, shown(seen[each])])),
    facts,
    faults,
  };
}

async function compare(given) {
  count('programs');
  const theirs = await observe(original, given);
  const ours = await observe(replacement, given);
  relate?.(theirs, ours);
  const { agrees, different, unexplained, excuse, rows } = judge(ALLOWED, theirs, ours);
  if (agrees) {
    count(excuse ? `excused: ${excuse}` : 'compared in full');
    if (!excuse && different.length === 0) count('the same in every subject');
    for (const row of rows) count(`allowed: ${row}`);
  } else if (process.env.KEEP_GOING) {
    count('failed');
    const number = first - 1 + tally.get('programs');
    console.log(`program ${number}: ${[...ours.faults, ...unexplained].join(', ')}`);
  } else {
    // Shrinking keeps to one kind of failure.
    const kind = String([...ours.faults, ...unexplained][0]).replace(/ [\d.]+\+*/g, '');
    failure ??= kind;
    if (kind !== failure) return;
    const runs = { theirs: describe(theirs, different), ours: describe(ours, different) };
    assert.fail(inspect({ unexplained, ...runs }, { depth: 4, breakLength: 120 }));
  }
}

install();
process.exitCode = 1;
console.log(`${name} on Node ${process.version}, from seed ${seed}`);
try {
  const options = { seed: Number(seed), numRuns: Number(programs), includeErrorInReport: true };
  options.path = String(first - 1);
  // Shrinking a program that stalls takes too long.
  options.endOnFailure = Boolean(process.env.NO_SHRINK);
  await fc.assert(fc.asyncProperty(program, compare), options);
  for (const outcome of [...tally.keys()].filter((each) => each.includes(': ')).sort()) {
    console.log(`${share(outcome)}\t${outcome}`);
  }
  console.log(
    `${share('compared in full')} were compared in full, and ${share('the same in every subject')} needed no row`,
  );
  assert.ok(!tally.has('failed'), `${tally.get('failed')} programs failed`);
  // The allowed differences must not swallow the test.
  assert.ok(
    tally.get('the same in every subject') > programs / 2,
    'too few programs gave the same result',
  );
  console.log(`${programs} programs from seed ${seed} are clean`);
  process.exitCode = 0;
} catch (error) {
  console.error(error.message);
} finally {
  fs.rmSync(folder, { recursive: true, force: true });
}
