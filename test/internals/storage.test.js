// A storage that has only the required members is correct. These tests put one between a slicer and
// its own storage, so they run only under vitest, on the source.
import assert from 'node:assert/strict';
import { kSource } from '../../src/storage/source.ts';
import { MiB, noise, sameBytes } from '../support/data.js';
import { called, turn } from '../support/events.js';
import { onFd } from '../support/kinds.js';
import { atRest, manualReader } from '../support/manual-reader.js';
import { drain, READERS } from '../support/readers.js';

const DATA = noise(3 * MiB);
const INVERTED = DATA.map((byte) => ~byte);
const HEADER = 5;

/** Makes `slicer` hide a header and invert every byte. `passes` picks the arguments to pass on. */
function wrap(slicer, passes = (session) => session) {
  const source = slicer[kSource];
  const inner = source.storage;
  const storage = {
    limit: inner.limit - HEADER,
    async read(target, position, session) {
      const count = await inner.read(target, position + HEADER, passes(session));
      for (let index = 0; index < count; index++) target[index] = ~target[index];
      return count;
    },
    write: assert.fail,
    size: async () => (await inner.size()) - HEADER,
    sync: assert.fail,
  };
  slicer[kSource] = { ...source, storage };
  return slicer;
}

test('a cached read() gets its bytes through a wrapper', async () => {
  const slicer = wrap(onFd(DATA, { readAhead: true }).slicer);
  for (const position of [0, 4]) {
    const [, , bytes] = await called(slicer, 'read', Buffer.alloc(4), 0, 4, position);
    sameBytes(bytes, INVERTED.subarray(HEADER + position).subarray(0, 4));
  }
});

for (const { name, open } of READERS) {
  describe(name, () => {
    test('gets every byte through a wrapper, whether or not that passes the session on', async () => {
      const range = { start: 7, end: 2.5 * MiB };
      for (const passes of [undefined, () => undefined]) {
        const seen = manualReader(DATA, { concurrency: 4 });
        seen.flow();
        for (const slicer of [seen.slicer, onFd(DATA).slicer]) {
          const { bytes } = await drain(open(wrap(slicer, passes).slice(1), range));
          sameBytes(bytes, INVERTED.subarray(HEADER + 1).subarray(range.start, range.end));
        }
      }
    });

    test("cancels a reader's calls through a wrapper that passes the session on", async () => {
      const [seen, controller] = [manualReader(DATA, { concurrency: 4 }), new AbortController()];
      const draining = drain(open(wrap(seen.slicer), { signal: controller.signal }));
      await atRest(seen);
      controller.abort();
      assert.equal((await draining).code, 'ABORT_ERR');
      assert.ok(seen.calls.length > 0 && seen.calls.every(({ signal }) => signal.aborted));
    });

    test('stops after the read in flight, through a wrapper that drops the session', async () => {
      const [seen, controller] = [manualReader(DATA), new AbortController()];
      const slicer = wrap(seen.slicer, () => undefined);
      const draining = drain(open(slicer, { signal: controller.signal }));
      await atRest(seen);
      controller.abort();
      await turn();
      seen.flow();
      assert.deepEqual([(await draining).code, slicer.refCount], ['ABORT_ERR', 0]);
    });
  });
}
