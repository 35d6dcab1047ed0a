// A full run of the mutants is slow, so this finds a pattern that a change to the source has outdated.
import assert from 'node:assert/strict';
import { mutate, readBuild } from '../trust/mutate.js';
import { MUTANTS } from '../trust/mutations.js';

const build = readBuild();

for (const name of Object.keys(MUTANTS)) {
  test(`the mutant "${name}" changes one built file of each format`, () => {
    assert.equal(mutate(build, name).length, 2);
  });
}
