// The allowed differences from fd-slicer. ../judge.js says how to read a row.
import { allow, excuse } from '../judge.js';
import {
  bothFail,
  bytesAgree,
  notCompared,
  oneGoesFurther,
  oneIsAPrefix,
  oursGoesFurther,
  oursHasTheFirst,
  oursIs,
  oursIsAPrefix,
  oursIsMore,
  oursStopsSooner,
  sameWithout,
  theirsIsAPrefix,
} from '../relations.js';

/** For a stream or a call on which fd-slicer itself goes wrong. The others are still compared. */
const ownSubjects = (row, when) => allow(row, when, /./, notCompared);

/** For one that runs in another order here. Its bytes are still compared. */
const ownOrder = (row, when) => [
  allow(row, when, /^data$/, oneIsAPrefix),
  allow(row, when, /^(?!data)/, notCompared),
];

const DROPS_DATA = ['is destroyed while it holds data', 'fails while it holds data'];
const ENDINGS = /^(end|done|GIVEN|ABORT_ERR|ERR_STREAM_PREMATURE_CLOSE)$/;

export const ALLOWED = [
  excuse('A stall', 'stall: the queue'),
  excuse('A crash', 'crash'),
  excuse('A short write', 'wrong bytes: stored'),
  excuse('Use of a closed fd', 'closed fd'),

  allow('A stall', 'stalls', /^(ends|loop)$/, oursGoesFurther),
  allow('A stall', 'stalls', /^data$/, theirsIsAPrefix),
  allow('A stall', 'stalls', /^takes$/, notCompared),
  allow('A stall', 'stalls', /^unaided$/, oursIsMore),
  ownSubjects('A stall', 'is stuck'),

  allow('A write fails', 'fails', /^(ends|uncaught|wrapped|callback)/, oursGoesFurther),
  allow('A write fails', 'fails', /^callback/, bothFail),
  allow('A write fails', 'fails', /^answers$/, notCompared),

  allow(
    'A short write',
    'follows a short write',
    /^data$/,
    (theirs, ours) => theirs?.position < ours?.position,
  ),

  ...ownOrder('Use of a closed fd', 'starts after its close'),

  allow('One unref() too many', 'gives back too many', /^count after a throw$/, oursIs(/^0$/)),
  allow('One unref() too many', "spends a stream's reference", /^refCount$/, oursIsMore),
  allow('One unref() too many', 'miscounts', /^(refCount|slicer)$/, notCompared),

  ownSubjects('The end of a buffer', 'gives wrong bytes'),
  allow('A bad argument', 'has a bad bound', /^throws$/, oursIs(/ERR_OUT_OF_RANGE/)),
  allow(
    'A bad argument',
    'is destroyed at a fraction',
    /^(ends|loop)$/,
    sameWithout(/^(stream destroyed|end|done)$/),
  ),
  ownSubjects('A bad argument', 'has a loose argument'),
  ownSubjects('An option', 'has a harmful option'),

  allow('destroy()', 'is destroyed', /^callback/, bothFail),
  allow('destroy()', 'is destroyed', /^callback/, oursGoesFurther),
  allow('destroy()', 'is destroyed', /^ends$/, oursHasTheFirst),
  allow('destroy()', 'is given an error', /^ends$/, sameWithout(/GIVEN|ABORT_ERR/)),
  allow('destroy()', 'is given an error', /^(uncaught|wrapped)$/, oursStopsSooner),
  allow('destroy()', DROPS_DATA[0], /^(ends|loop)$/, sameWithout(ENDINGS)),
  allow('destroy()', DROPS_DATA, /^data$/, oursIsAPrefix),
  allow('destroy()', DROPS_DATA, /^takes$/, notCompared),
  allow('destroy()', 'is destroyed with its first chunk', /^data$/, theirsIsAPrefix),
  allow('destroy()', 'is cut off among others', /^(progress|wrapped)$/, oneGoesFurther),
  allow('destroy()', 'is cut off among others', /^(bytesWritten|callback)/, notCompared),

  ...ownOrder('The last byte', 'starts after our close'),

  allow('A batch', 'writes beside its batch', /^answers$/, notCompared),
  allow(
    'A batch',
    'drains before an empty chunk',
    /^progress$/,
    (theirs, ours) => theirs?.length === ours?.length && theirs.at(-1) === ours.at(-1),
  ),
  allow('A batch', 'is cut off in a batch', /^progress$/, oursGoesFurther),
  allow('A batch', 'is cut off in a batch', /^bytesWritten$/, oursIsMore),
  allow('A batch', 'is cut off in a batch', /^callback/, oursIs(/^ok$/)),
  allow(
    'A batch',
    'fails twice in a batch',
    /^ends$/,
    (theirs, ours) => `${theirs}` === 'ERR_STREAM_WRITE_AFTER_END' && /^(ETOOBIG|EIO)$/.test(ours),
  ),
  allow('A batch', 'fails behind an empty chunk', /^progress$/, oursStopsSooner),
  allow('A batch', 'fails behind an empty chunk', /^callback/, oursIs(/EIO/)),

  allow(
    "A buffer's read stream",
    ['is cut into chunks', 'is filled at another moment'],
    /^takes$/,
    notCompared,
  ),
  allow("A buffer's read stream", 'counts on chunk sizes', /^unaided$/, notCompared),

  allow('A race', undefined, /^(data|stored)$/, bytesAgree()),
  allow('A race', 'meets a write', /^(answer|takes|unaided)$/, notCompared),
  allow('A race', 'meets a write', /^(ends|loop)$/, sameWithout(/^(end|done|EIO)$/)),
  ...ownOrder('A race', 'is raced'),
  allow('A race', 'slicer is raced', /^(refCount|slicer|count after)/, notCompared),
  allow('A race', 'thrown is raced', /^thrown$/, notCompared),
];
