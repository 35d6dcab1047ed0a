// A model of the whole API. fast-check generates a slicer of any kind, a sequence of steps and the I/O
// delays. Steps don't wait for each other, so a close, an abort or a failure meets many operations.
import fc from 'fast-check';
import { SOURCES } from './fake-sources.js';
import { LENGTH, Run } from './model-run.js';
import { STEPS } from './model-steps.js';

const OPERATIONS = [
  ...['read', 'write', 'bytes', 'slice', 'split', 'readStream', 'writeStream', 'chunks'],
  ...['read', 'write', 'feed', 'feed', 'feed', 'end', 'consume', 'consume', 'wait', 'wait'],
  ...['bytes', 'webStream', 'seekStream', 'seek', 'pull', 'pull', 'breakReads'],
  ...['ref', 'unref', 'destroy', 'abort', 'close', 'pendWait', 'pendGo', 'slice', 'writeMember'],
];
// Uniform: fast-check's bias to small values would keep most ranges empty.
const upTo = (max) => fc.noBias(fc.nat(max));
const scenario = fc.record({
  source: fc.noBias(fc.constantFrom('file', 'file', ...Object.keys(SOURCES))),
  readAhead: fc.boolean(),
  autoClose: fc.boolean(),
  // The second puts the action across a page boundary of the cache.
  origin: fc.constantFrom(0, 4070),
  /** How much is left when the file is cut, after the last step. */
  cutTo: upTo(LENGTH),
  delays: fc.array(fc.nat(4), { minLength: 1, maxLength: 5 }),
  counts: fc.array(fc.constantFrom(Infinity, Infinity, 7, 4080), { minLength: 1, maxLength: 3 }),
  steps: fc.array(
    fc.record({
      name: fc.noBias(fc.constantFrom(...OPERATIONS)),
      pick: upTo(11),
      at: upTo(LENGTH + 5),
      length: upTo(30),
      flag: fc.boolean(),
    }),
    { maxLength: 36, size: 'max' },
  ),
});

export function checkModel(seed, numRuns) {
  const property = fc.asyncProperty(scenario, async (given) => {
    const run = new Run(given);
    try {
      await run.start(given);
      for (const step of given.steps) {
        const waiting = STEPS[step.name](run, step);
        if (waiting) await waiting;
      }
      await run.finish(given.cutTo);
    } finally {
      await run.stop();
    }
  });
  return fc.assert(property, { seed, numRuns, includeErrorInReport: true });
}
