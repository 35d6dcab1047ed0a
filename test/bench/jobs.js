// A job has `contenders`, which each load one implementation, and `prepare`, which turns that into
// `{ run, verify }`. The result is the time of `run`, or else what `figure` gives in the job's `unit`.
// `counts` may add a remark. Ratios are to the first contender.
import { CONCAT_JOBS } from './concat.js';
import { CONSUMER_JOBS } from './consumers.js';
import { ENTRY_POINT_JOBS } from './entry-points.js';
import { LONG_RANGE_JOBS } from './long-ranges.js';
import { MEMORY_JOBS } from './memory.js';
import { READER_JOBS } from './readers.js';
import { READ_JOBS } from './reads.js';
import { RECEIVING_JOBS } from './receiving.js';
import { REMOTE_JOBS } from './remote.js';
import { UPLOAD_JOBS } from './upload.js';
import { WARMED_JOBS } from './warmed.js';
import { WRITE_JOBS } from './writes.js';
import { ZIP_JOBS } from './zips.js';

export const JOBS = {
  ...READ_JOBS,
  ...CONCAT_JOBS,
  ...CONSUMER_JOBS,
  ...WRITE_JOBS,
  ...RECEIVING_JOBS,
  ...WARMED_JOBS,
  ...ZIP_JOBS,
  ...REMOTE_JOBS,
  ...LONG_RANGE_JOBS,
  ...READER_JOBS,
  ...ENTRY_POINT_JOBS,
  ...MEMORY_JOBS,
  ...UPLOAD_JOBS,
};
