// The allowed differences from fs-capacitor. ../judge.js says how to read a row.
import { allow, excuse } from '../judge.js';
import { notCompared, oneGoesFurther, oneIsAPrefix, oursIs, sameWithout } from '../relations.js';

/** For a capacitor that is cut off while its streams have got further, or less far, than here. */
const cutOff = (row, when) => [
  allow(row, when, /^(writer )?ends$/, sameWithout(/^(GIVEN|finish|end)$/)),
  allow(row, when, /^callback$/, sameWithout(/^(ok|GIVEN|ERR_STREAM_DESTROYED)$/)),
  allow(row, when, /^data$/, oneIsAPrefix),
  allow(row, when, /^reader throws$/, oneGoesFurther),
  allow(
    row,
    when,
    /^ends$/,
    (theirs, ours, run) => !(theirs && ours) && madeByAListener(run.owner),
  ),
];
const madeByAListener = (reader) => reader?.endsWith('.5');

const FOLDER = ['A bad temp folder', 'bad folder'];

export const ALLOWED = [
  excuse('Timing', 'closed fd'),

  allow(...FOLDER, /^(writer )?ends$/, sameWithout(/^(ENOENT|ENOSPC|GIVEN|finish|end|close)$/)),
  allow(...FOLDER, /^(callback|reader throws)$/, notCompared),
  allow(...FOLDER, /^data$/, oneIsAPrefix),
  allow(...FOLDER, /^files left$/, oursIs(/^0$/)),
  ...cutOff('destroy() after end()', 'destroys after end()'),
  allow('A reader after release()', 'reads after it is freed', /throws$/, oursIs(/^ReadAfter/)),
  ...cutOff('Timing', 'cuts in'),
  allow('Timing', 'races with a release', /^(ends|data)$/, (theirs, ours) => !(theirs && ours)),
  allow('Timing', 'a reader races with a release', /^reader throws$/, oneGoesFurther),
  allow('Timing', 'cuts a reader', /^data$/, oneIsAPrefix),
  allow('Timing', 'cuts a reader', /^ends$/, sameWithout(/^(GIVEN|end)$/)),
];
