// Decides whether two runs of a program agree, given a table of allowed differences.
// Each row of such a table names a row of that package's table of differences in the manual.
import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { FAULTS } from './world.js';

/** Excuses a whole program, if the original's own run has a fault that starts with this text. */
export function excuse(row, fault) {
  assert.ok(FAULTS.includes(fault.split(':')[0]), fault);
  return { row, fault };
}

/**
 * Lets the subjects that match differ, and only as `how` says.
 * @param when A fact, or several of which one will do, about the program or about the stream or
 * call whose subject it is. Only a `how` that has its own condition needs none.
 */
export const allow = (row, when, subjects, how) => ({ row, when, subjects, how });

/** Splits 'reader 2 data' into the stream or call and the rest. */
const partsOf = (subject) => /^(?:(\S+ [\d.]+\+*) )?(.+)$/.exec(subject).slice(1);

function allows({ when, subjects, how }, subject, theirs, ours) {
  const [owner, part] = partsOf(subject);
  const holds = (fact) =>
    [theirs, ours].some(({ facts }) => facts.has(fact) || facts.has(`${owner} ${fact}`));
  return (
    subjects?.test(part) &&
    (when === undefined || [when].flat().some(holds)) &&
    how(theirs.seen[subject], ours.seen[subject], { subject, owner, theirs, ours })
  );
}

export function judge(table, theirs, ours) {
  const different = Object.keys({ ...theirs.seen, ...ours.seen }).filter(
    (subject) => !isDeepStrictEqual(theirs.seen[subject], ours.seen[subject]),
  );
  const excuse = table.find(
    ({ fault }) => fault && [...theirs.faults].some((each) => each.startsWith(fault)),
  );
  const rows = different.map((subject) => table.find((row) => allows(row, subject, theirs, ours)));
  const unexplained = excuse ? [] : different.filter((_, index) => !rows[index]);
  return {
    agrees: ours.faults.size === 0 && unexplained.length === 0,
    different,
    unexplained,
    excuse: excuse?.row,
    rows: excuse ? [] : [...new Set(rows.map((each) => each?.row))],
  };
}
