// Mixes this build with each earlier release, built from the history. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { buildCommit } from '../bench/earlier.js';
import { collect } from '../support/events.js';

const require = createRequire(import.meta.url);
/** The releases whose symbols did not yet name their build. versions.test.js stands for later ones. */
const RELEASES = ['d417624', '85f47b5', 'a3c55c5', 'cf8ef4a'];

for (const commit of RELEASES) {
  test(`seek refuses with a code to mix this build with ${commit}, either way`, async () => {
    const versions = ['fd-slicer-next', buildCommit(commit)];
    for (const seek of versions) {
      for (const main of versions) {
        const slicer = require(main).createFromBuffer(Buffer.from('abc'));
        const open = () => new (require(`${seek}/seek`))(slicer);
        if (seek === main) assert.equal(String(await collect(open())), 'abc');
        else assert.throws(open, { code: 'ERR_INVALID_ARG_TYPE' });
      }
    }
  });
}
