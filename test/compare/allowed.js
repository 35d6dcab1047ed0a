// The allowed differences from each original. `row` starts a row of the table in that package's page
// of the manual. `when` gets the facts of the original's run and of ours. With `only`, just those
// subjects may differ.
const has =
  (...names) =>
  (facts) =>
    names.some((name) => facts.has(name));
const either =
  (...names) =>
  (theirs, ours) =>
    has(...names)(theirs) || has(...names)(ours);

export const ALLOWED = {
  'fd-slicer': [
    {
      row: 'A write fails',
      when: either('write fails'),
      only: /ends$|answers$|^uncaught|callback|^refCount|^slicer/,
    },
    {
      row: 'A write fails',
      when: (theirs, ours) =>
        theirs.has('write fails') &&
        either('reacts to a failure', 'reacts to an error')(theirs, ours),
    },
    {
      row: 'A stall',
      when: (theirs, ours) =>
        has('stalls', 'stuck', 'throws in a turn')(theirs) || ours.has('woken at the end'),
    },
    { row: 'A short write', when: has('short write', 'fault: finishes short') },
    { row: 'Use of a closed fd', when: has('fault: uses a closed fd', 'starts after the close') },
    { row: 'One unref() too many', when: has('released twice') },
    { row: 'A bad argument', when: has('bad bound', 'loose bound', 'bad argument') },
    { row: 'The end of a buffer', when: has('across the end', 'past the buffer', 'empty range') },
    { row: 'An option', when: has('raw string', 'aborted signal', 'no buffer', 'replaces a hook') },
    {
      row: 'destroy()',
      when: has('drops data', 'drops writes', 'destroys unheard', 'destroys with an error'),
    },
    { row: 'destroy()', when: either('drops data'), only: /data$/ },
    {
      row: 'destroy()',
      when: (theirs, ours) => theirs.has('destroys') && either('reacts to an error')(theirs, ours),
    },
    {
      row: "A buffer's read stream",
      when: (theirs) =>
        theirs.has('sees laziness') || (theirs.has('decodes a buffer') && theirs.has('writes')),
    },
    { row: 'A batch', when: either('writes beside a batch'), only: /answers$/ },
    { row: 'The last byte', when: either('full at the end') },
    {
      row: 'Chunk sizes',
      when: (theirs) =>
        theirs.has('reads grow') && has('writes', 'reacts', 'destroys', 'takes')(theirs),
    },
    { row: 'A batch', when: has('meets a batch'), only: /data$|takes$|^stored|^read\(\)/ },
    { row: 'A batch', when: either('acts beside a batch') },
  ],
  capacitor: [
    { row: 'A bad temp folder', when: has('bad folder') },
    { row: 'destroy() after end()', when: has('destroys after end()') },
    { row: 'A reader after release()', when: has('reads after it is freed'), only: /throws$/ },
    { row: 'Timing', when: either('cuts in') },
    { row: 'Timing', when: either('cuts a reader'), only: /^reader \d|^writer ends/ },
  ],
  seek: [
    { row: 'A seek after the end', when: has('seeks after the end') },
    { row: 'A loop after the end', when: has('loops after the end'), only: /^loops/ },
    { row: 'What is buffered', when: has('finds nothing after a seek', 'counts on a chunk') },
    {
      row: 'A seek within the buffer',
      when: has(
        'crashes',
        'throws',
        'fault: stalls',
        'fault: wrong bytes',
        'fault: wrong position',
        'fault: ends early',
      ),
    },
    { row: 'autoClose: false', when: has('no autoClose'), only: /^fd at the end|^opens/ },
    { row: 'After an error', when: either('goes on after an error') },
    {
      row: 'close()',
      when: has('reads while closed', 'closes under a read', 'opens after close()'),
    },
  ],
  'random-access-file': [
    { row: 'Calls that overlap', when: either('races') },
    {
      row: 'suspend() among other calls',
      when: either('overlaps a suspend'),
      only: /^events|^flags/,
    },
    {
      row: 'A failed open',
      when: (theirs, ours) =>
        theirs.has('not opened') || (either('failed open')(theirs, ours) && theirs.has('hurries')),
    },
    { row: 'A call after close()', when: either('after close()') },
    { row: 'size and truncate', when: has('sizes again') },
    { row: 'del()', when: has('deletes nothing') },
    { row: 'Making the file', when: has('creates read-only') },
  ],
};
