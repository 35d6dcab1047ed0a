// One measurement: prepare, time the job, note the peak memory, and then verify.
import fs from 'node:fs';
import { JOBS } from './jobs.js';

const { contenders, prepare } = JOBS[process.argv[2]];
const implementation = await contenders[process.argv[3]]();
if (!implementation) report({ failure: 'lacks this feature' });
const { run, verify, figure, counts } = await prepare(implementation);
const began = performance.now();
await run();
const ms = performance.now() - began;
// Not `resourceUsage().maxRSS`, which starts at the parent's size.
const peak = Number(/VmHWM:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1]) / 1024;
const value = figure ? await figure() : ms;
await verify?.();
report({ value, peak, counts: await counts?.() });

function report(result) {
  fs.writeSync(1, JSON.stringify(result));
  process.exit(0);
}
