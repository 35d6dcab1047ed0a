// Usage: node test/bench/run.js [--rounds N] [part of a job's name]...
// Each measurement is a fresh process of this runtime. Rivals are interleaved, in rotating order.
import { execFileSync } from 'node:child_process';
import os from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { createFixtures } from './fixtures.js';
import { JOBS } from './jobs.js';

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '5' } },
  allowPositionals: true,
});
const worker = fileURLToPath(new URL('worker.js', import.meta.url));
const median = (numbers) => [...numbers].sort((a, b) => a - b)[numbers.length >> 1];

function measure(job, name, env) {
  try {
    const options = { env, encoding: 'utf8', stdio: 'pipe', timeout: 120_000 };
    return JSON.parse(execFileSync(process.execPath, ['--expose-gc', worker, job, name], options));
  } catch (error) {
    if (name.startsWith('ours')) throw error;
    // 13 is Node's status for a top-level await that never settled.
    return { failure: error.status === 13 ? 'stalls' : `fails (${error.signal ?? error.status})` };
  }
}

const fixtures = await createFixtures();
try {
  console.log(
    `Node ${process.version}, ${os.cpus().length} x ${os.cpus()[0].model}, ${values.rounds} rounds\n`,
  );
  console.log(
    '| job | who | median | range | peak MiB | over ours |\n| --- | --- | --- | --- | --- | --- |',
  );
  for (const [job, { contenders, unit = 'ms' }] of Object.entries(JOBS)) {
    if (positionals.length > 0 && !positionals.some((part) => job.includes(part))) continue;
    const names = Object.keys(contenders);
    const results = Object.fromEntries(names.map((name) => [name, []]));
    for (let round = 0; round < Number(values.rounds); round++) {
      for (let i = 0; i < names.length; i++) {
        const name = names[(i + round) % names.length];
        results[name].push(
          measure(job, name, { ...process.env, FD_SLICER_READ_AHEAD: '', ...fixtures.env }),
        );
      }
    }
    const timesOf = (name) => results[name].map(({ value }) => value);
    for (const name of names) {
      const failure = results[name].find((result) => result.failure)?.failure;
      const times = timesOf(name);
      const cells = failure
        ? [failure, '', '', '']
        : [
            `${median(times).toFixed(1)} ${unit}`,
            `${Math.min(...times).toFixed(0)}-${Math.max(...times).toFixed(0)}`,
            median(results[name].map(({ peak }) => peak)).toFixed(0),
            (median(times) / median(timesOf(names[0]))).toFixed(2),
          ];
      console.log(`| ${[name === names[0] ? job : '', name, ...cells].join(' | ')} |`);
    }
  }
} finally {
  await fixtures.remove();
}
