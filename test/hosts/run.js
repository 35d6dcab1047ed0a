// Runs the short programs and the comparison in one host, and prints what failed as JSON.
// Usage: node run.js FOLDER PACKAGES [PATCH before|after], where PACKAGES is packages.js or a bundle.
// A bundle may hold less: one entry point of ours, and no originals.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { ALLOWED } from '../compare/fd-slicer/allowed.js';
import { program, relate, run } from '../compare/fd-slicer/index.js';
import { judge } from '../compare/judge.js';
import { install, World } from '../compare/world.js';
import { PATCHES } from './patches.js';
import PROGRAMS from './programs/index.cjs';
import { promise } from './programs/tools.cjs';

const GENERATED = fc.sample(program, { seed: 1, numRuns: 400 });
const STALL = 5000;
const { setTimeout, clearTimeout, setInterval, clearInterval } = globalThis;
const [folder, path, patch, when] = process.argv.slice(2);

let host = when === 'before' && PATCHES[patch]();
const { builds, originals } = path.endsWith('.cjs')
  ? createRequire(import.meta.url)(path)
  : await import(pathToFileURL(path));
if (when === 'after') host = PATCHES[patch]();
const { clock, tracer } = host || {};

const fakesTicks = Boolean(process.nextTick.clock);
const RUN_CLOCK = {
  /** Not `runMicrotasks()`, which runs every tick again after one that throws. */
  ticks() {
    while (clock?.jobs?.length > 0) {
      const { func, args } = clock.jobs.shift();
      func(...args);
    }
  },
  timers() {
    RUN_CLOCK.ticks();
    clock?.next();
  },
};

/** Resolves to what a short program gives, or to what went wrong. */
async function outcomeOf({ run, clock: needs }, subject) {
  const pump = setInterval(() => RUN_CLOCK[needs]?.(), 1);
  let [timer, onUncaught] = [];
  const listener = (error) => onUncaught(error);
  process.on('uncaughtException', listener);
  const outcome = await promise((resolve) => {
    timer = setTimeout(resolve, STALL, 'a stall');
    onUncaught = resolve;
    const uncaught = () =>
      promise((hear) => {
        onUncaught = hear;
      });
    run(subject, fs.mkdtempSync(`${folder}/program-`), { uncaught, tracer }).then(resolve, resolve);
  });
  clearInterval(pump);
  clearTimeout(timer);
  process.off('uncaughtException', listener);
  return outcome;
}

async function runShortPrograms({ ours, theirs }) {
  for (const each of PROGRAMS) {
    const { entry, name, gives, onlyOurs } = each;
    if (!builds.ESM[entry]) continue;
    if (fakesTicks && each.clock === 'none will do') continue;
    for (const [format, build] of Object.entries(builds)) {
      const outcome = await outcomeOf(each, build[entry]);
      const shown = String(outcome?.message ?? outcome).slice(0, 100);
      if (!isDeepStrictEqual(outcome, gives)) ours.push(`${name}, ${format}: ${shown}`);
    }
    if (onlyOurs || !originals) continue;
    if (isDeepStrictEqual(await outcomeOf(each, originals[entry]), gives)) continue;
    theirs.push(name);
  }
}

async function runComparison(report) {
  install();
  let same = 0;
  for (const [index, given] of GENERATED.entries()) {
    const worlds = [];
    for (const { slicer } of [originals, Object.values(builds)[index % 2]]) {
      worlds.push(new World(clock && RUN_CLOCK[given.over === 'file' ? 'ticks' : 'timers']));
      await run(worlds.at(-1), slicer, given, folder);
    }
    relate(...worlds);
    const { agrees, different, unexplained, excuse } = judge(ALLOWED, ...worlds);
    if (!agrees) report.ours.push(`program ${index}: ${[...worlds[1].faults, ...unexplained]}`);
    if (agrees && !excuse && different.length === 0) same++;
  }
  report.same = same / GENERATED.length;
}

const report = { ours: [], theirs: [] };
await runShortPrograms(report);
if (originals) await runComparison(report);
fs.writeSync(1, JSON.stringify(report));
process.exit();
