import assert from 'node:assert/strict';
import { MiB, noise, sameBytes } from '../support/data.js';
import { collect, turn } from '../support/events.js';
import { gate, osError, replace } from '../support/fs-double.js';
import { forEachKind, onFd } from '../support/kinds.js';

forEachKind(({ make, isFile, isReader }) => {
  for (const [length, size] of [
    [0, 5],
    [100, 1],
    [100, 7],
    [100, 100],
    [100, Infinity],
    [3 * MiB, 2 ** 40],
    [5 * MiB, 70_001],
    [7 * MiB, 3 * MiB],
  ]) {
    test(`${length} bytes come in chunks of exactly ${size}`, async () => {
      const data = noise(length);
      let at = 0;
      for await (const chunk of (await make(data)).slicer.chunks({ size })) {
        await turn();
        sameBytes(chunk, data.subarray(at, at + size));
        at += chunk.length;
      }
      assert.equal(at, length);
    });
  }

  test('a short file is not handed out on a larger piece of memory', async () => {
    for (const size of [undefined, Infinity]) {
      const { value } = await (await make(noise(10))).slicer.chunks({ size }).next();
      assert.deepEqual([value.length, value.buffer.byteLength], [10, 10]);
    }
  });

  test('reuses its memory, and keeps to the range', async () => {
    const data = noise(8 * MiB);
    const { slicer } = await make(data);
    const memory = new Set();
    for await (const chunk of slicer.chunks()) memory.add(chunk.buffer);
    assert.ok(memory.size <= 2);
    sameBytes(await collect(slicer.chunks({ start: 9, end: 3 * MiB })), data.subarray(9, 3 * MiB));
    assert.throws(() => slicer.chunks({ size: 0 }), { code: 'ERR_OUT_OF_RANGE' });
  });

  test('holds a reference while it runs, and break releases it', async () => {
    const { slicer } = await make(noise(8 * MiB));
    const steps = slicer.chunks();
    assert.equal(slicer.refCount, 0);
    for await (const _chunk of steps) {
      assert.equal(slicer.refCount, isFile || isReader ? 1 : 0);
      break;
    }
    assert.equal(slicer.refCount, 0);
  });
});

test('break waits for the read in flight', async () => {
  const steps = onFd(noise(8 * MiB)).slicer.chunks();
  await steps.next();
  const reads = gate('read');
  await steps.next();
  let returned = false;
  const returning = steps.return().then(() => {
    returned = true;
  });
  await turn();
  assert.equal(returned, false);
  reads.open();
  await returning;
});

test('a read that fails while the consumer is busy is thrown at the next step', async () => {
  const { slicer } = onFd(noise(8 * MiB));
  replace('read', (real, ...args) => (args[4] > 0 ? args[5](osError('EIO')) : real(...args)));
  const steps = slicer.chunks();
  await steps.next();
  await turn();
  await assert.rejects(steps.next(), { code: 'EIO' });
  assert.equal(slicer.refCount, 0);
});
