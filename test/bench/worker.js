// One measurement: prepare, time the job, note the peak memory, and then verify.
import fs from 'node:fs';
import { JOBS } from './jobs.js';

const { contenders, prepare } = JOBS[process.argv[2]];
const { run, verify, figure } = await prepare(await contenders[process.argv[3]]());
const began = performance.now();
await run();
const ms = performance.now() - began;
// Not `resourceUsage().maxRSS`, which starts at the parent's size.
const peak = Number(/VmHWM:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1]) / 1024;
const value = figure ? await figure() : ms;
await verify?.();
fs.writeSync(1, JSON.stringify({ value, peak }));
process.exit(0);
