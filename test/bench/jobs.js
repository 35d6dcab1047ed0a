// A job has `contenders`, which each load one implementation, and `prepare`, which turns that into
// `{ run, verify }`. Ratios are to the first contender.
import { ENTRY_POINT_JOBS } from './entry-points.js';
import { READ_JOBS } from './reads.js';
import { WRITE_JOBS } from './writes.js';
import { ZIP_JOBS } from './zips.js';

export const JOBS = { ...READ_JOBS, ...WRITE_JOBS, ...ZIP_JOBS, ...ENTRY_POINT_JOBS };
