// The allowed differences from random-access-file. ../judge.js says how to read a row.
import { allow, excuse } from '../judge.js';
import { asTheDataSays, bothFail, oursIs } from '../relations.js';

export const ALLOWED = [
  excuse('Calls that overlap', 'wrong bytes'),
  allow('suspend() among other calls', 'overlaps a suspend', /^(events|flags)$/, asTheDataSays),
  allow(
    'Calls that overlap',
    'calls in another order',
    /^(answer|stored|tree|flags|events)$/,
    asTheDataSays,
  ),
  allow('Calls that overlap', 'hurries', /^answer$/, (...both) =>
    both.slice(0, 2).every((list) => /^EPARTIALREAD/.test(list)),
  ),
  allow('A failed open', 'follows a failed open', /^answer$/, bothFail),
  allow('A failed open', 'opens beside a write', /^answer$/, oursIs(/^ENOENT/)),
  allow(
    'A call after close()',
    'changes after close()',
    /^flags$/,
    (theirs, ours) =>
      String(theirs).replaceAll('writing,', '') === String(ours).replaceAll('writing,', ''),
  ),
  allow('A call after close()', 'comes after close()', /^answer$/, oursIs(/^Closed/)),
  allow('size and truncate', 'sizes again', /^answer$/, bothFail),
  allow('del()', 'deletes nothing', /^answer$/, oursIs(/^ok/)),
  allow('Making the file', 'creates read-only', /^(answer|events|flags|tree)$/, asTheDataSays),
];
