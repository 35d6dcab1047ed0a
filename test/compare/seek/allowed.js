// The allowed differences from fs-readstream-seek. ../judge.js says how to read a row.
import { allow, excuse } from '../judge.js';
import {
  bytesAgree,
  notCompared,
  oneGoesFurther,
  oneIsAPrefix,
  oursGoesFurther,
  oursHasTheFirst,
  oursIs,
} from '../relations.js';

/** For a pass that stops elsewhere here. Its bytes are still compared. */
const ownOrder = (row, when) => [
  allow(row, when, /^data$/, oneIsAPrefix),
  allow(row, when, /^(takes|loops|ends at|position|fd at the end)$/, notCompared),
];

export const ALLOWED = [
  excuse('A seek after the end', 'stall'),
  excuse('A seek within the buffer', 'crash'),
  excuse('A seek within the buffer', 'wrong bytes'),
  excuse('close()', 'closed fd'),
  allow('A loop after the end', 'loops after the end', /^loops$/, oursGoesFurther),
  allow('A loop after the end', 'loops after the end', /^loops$/, oursIs(/^undefined$/)),
  allow('autoClose: false', 'no autoClose', /^fd at the end$/, oursIs(/number/)),
  ...ownOrder('A seek after the end', 'follows the end'),
  ...ownOrder('What is buffered', ['finds nothing after a seek', 'counts on a chunk', 'is raced']),
  ...ownOrder('close()', 'reads while closed'),
  allow('What is buffered', 'a seek is raced', /^bad seeks$/, oneGoesFurther),
  allow(
    'close()',
    'meets a read after close() past the end',
    /^(takes|ends at|fd at the end)$/,
    oneGoesFurther,
  ),
  allow('close()', 'opens after close()', /^opens$/, notCompared),
  allow('autoClose: false', 'no autoClose', /^opens$/, notCompared),
  allow('destroy(error)', 'is aborted', /^abort$/, oursIs(/^ABORT_ERR$/)),
  allow('After an error', 'fails to open', /^errors$/, oursHasTheFirst),
  allow('After an error', 'fails to open', /^(opens|loops|bad seeks)$/, oursGoesFurther),
  allow('After an error', 'fails to open', /^(position|takes)$/, notCompared),
  allow('After an error', 'fails to open', /^data$/, bytesAgree()),
];
