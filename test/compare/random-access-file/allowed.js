// The allowed differences from random-access-file. ../judge.js says how to read a row.
import { allow, excuse } from '../judge.js';
import { bothFail, notCompared, oursIs, sameWithout } from '../relations.js';

const bothAreShort = (...both) => both.slice(0, 2).every((list) => /^EPARTIALREAD/.test(list));
const sameBut = (pattern) => (theirs, ours) =>
  String(theirs).replace(pattern, '') === String(ours).replace(pattern, '');

const MAKES_IT_LATE = 'makes the file after close()';

export const ALLOWED = [
  excuse('Calls that overlap', 'wrong bytes'),
  allow('suspend() among other calls', 'overlaps a suspend', /^(events|flags)$/, notCompared),
  allow(
    'Calls that overlap',
    'calls in another order',
    /^(answer|stored|tree|flags|events)$/,
    notCompared,
  ),
  allow('Calls that overlap', 'hurries', /^answer$/, bothAreShort),
  allow('Calls that overlap', "finds a later write's file", /^answer$/, oursIs(/^ENOENT/)),
  allow('A failed open', 'follows a failed open', /^answer$/, bothFail),
  allow('A call after close()', 'changes after close()', /^flags$/, sameBut(/writing,/g)),
  allow('A call after close()', MAKES_IT_LATE, /^flags$/, sameBut(/(opened|writing),/g)),
  allow('A call after close()', MAKES_IT_LATE, /^events$/, sameWithout(/^open$/)),
  allow('A call after close()', MAKES_IT_LATE, /^tree$/, oursIs(/^false$/)),
  allow('A call after close()', 'comes after close()', /^answer$/, oursIs(/^Closed/)),
  allow('size and truncate', 'sizes again', /^answer$/, bothFail),
  allow('del()', 'deletes nothing', /^answer$/, oursIs(/^ok/)),
  allow('del()', 'del() grows the file', /^answer$/, bothAreShort),
  allow('Making the file', 'creates read-only', /^(answer|events|flags|tree)$/, notCompared),
];
