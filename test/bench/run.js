// Usage: node test/bench/run.js [--rounds N] [--against COMMIT] [--skip NAME]... [part of a job's name]...
// Each measurement is a fresh process of this runtime. Rivals are interleaved, in rotating order.
// An earlier commit of this package runs each of our jobs too. BENCH_SCALE=10 makes the jobs of the
// capacitor, seek and random access ten times as large, which takes 5 GiB of disk and half as much tmpfs.
// After a collection glibc may hand chunks back to the system, which makes the capacitor's time for two
// readers swing. MALLOC_TRIM_THRESHOLD_=1000000000 and MALLOC_MMAP_THRESHOLD_=4000000 take that out.
import { execFileSync } from 'node:child_process';
import os from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { buildCommit } from './earlier.js';
import { createFixtures, SCALE } from './fixtures.js';
import { median } from './harness.js';
import { JOBS } from './jobs.js';
import { pageCost, tripCost } from './machine.js';

const { values, positionals } = parseArgs({
  options: {
    rounds: { type: 'string', default: '5' },
    against: { type: 'string', default: 'a3c55c5' },
    skip: { type: 'string', multiple: true, default: [] },
  },
  allowPositionals: true,
});
const worker = fileURLToPath(new URL('worker.js', import.meta.url));
const isOurs = (contender) => contender.startsWith('ours');

/** Each has a `label`, and a `base` that its ratio is to. The earlier build repeats each of ours. */
function entrantsOf(contenders, earlier) {
  const names = Object.keys(contenders);
  const present = names.map((name) => ({ name, label: name, base: names[0] }));
  const repeats = names
    .filter(isOurs)
    .map((name) => ({ name, label: name.replace('ours', values.against), base: name, earlier }));
  return [...present, ...repeats].filter(({ label }) => !values.skip.includes(label));
}

function measure(job, { name, label, earlier }, inputs) {
  const build = { BENCH_PACKAGE: earlier ?? 'fd-slicer-next', FD_SLICER_READ_AHEAD: '' };
  const env = { ...process.env, ...inputs, ...build };
  try {
    const timeout = SCALE * 120_000;
    const options = { env, encoding: 'utf8', stdio: 'pipe', timeout };
    return JSON.parse(execFileSync(process.execPath, ['--expose-gc', worker, job, name], options));
  } catch (error) {
    // Now and then Node 24 hangs in `process.exit()`, when all is done and checked.
    if (error.stdout) return JSON.parse(error.stdout);
    if (isOurs(label)) throw error;
    // 13 is Node's status for a top-level await that never settled.
    return { failure: error.status === 13 ? 'stalls' : `fails (${error.signal ?? error.status})` };
  }
}

const earlier = buildCommit(values.against);
const fixtures = await createFixtures();
try {
  const [trip, page] = [await tripCost(), pageCost()];
  console.log(
    `Node ${process.version}, ${os.cpus().length} x ${os.cpus()[0].model}, ${values.rounds} rounds, scale ${SCALE}`,
  );
  console.log(
    `A thread-pool round trip takes ${trip.toFixed(1)} µs, and a fresh page ${page.toFixed(2)} µs.\n`,
  );
  console.log(
    '| job | who | median | range | peak MiB | over ours | counts |\n| --- | --- | --- | --- | --- | --- | --- |',
  );
  for (const [job, { contenders, unit = 'ms' }] of Object.entries(JOBS)) {
    if (positionals.length > 0 && !positionals.some((part) => job.includes(part))) continue;
    const entrants = entrantsOf(contenders, earlier);
    const results = Object.fromEntries(entrants.map(({ label }) => [label, []]));
    for (let round = 0; round < Number(values.rounds); round++) {
      for (let i = 0; i < entrants.length; i++) {
        const entrant = entrants[(i + round) % entrants.length];
        results[entrant.label].push(measure(job, entrant, fixtures.env));
      }
    }
    const timesOf = (label) => results[label].map(({ value }) => value);
    for (const { label, base } of entrants) {
      const failure = results[label].find((result) => result.failure)?.failure;
      const times = timesOf(label);
      const cells = failure
        ? [failure, '', '', '', '']
        : [
            `${median(times).toFixed(1)} ${unit}`,
            `${Math.min(...times).toFixed(0)}-${Math.max(...times).toFixed(0)}`,
            median(results[label].map(({ peak }) => peak)).toFixed(0),
            (median(times) / median(timesOf(base))).toFixed(2),
            results[label][0].counts ?? '',
          ];
      console.log(`| ${[label === entrants[0].label ? job : '', label, ...cells].join(' | ')} |`);
    }
  }
} finally {
  await fixtures.remove();
}
