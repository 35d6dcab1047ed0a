import assert from 'node:assert/strict';
import fs from 'node:fs';
import { MiB, noise, sameBytes } from '../support/data.js';
import { collect, turn } from '../support/events.js';
import { gate, osError, replace, spy } from '../support/fs-double.js';
import { forEachKind, onFd } from '../support/kinds.js';

const TEN = '0123456789';

forEachKind(({ make, isFile, isReader }) => {
  test('gives its range, and releases the slicer at the end', async () => {
    const data = noise(3 * MiB);
    const { slicer } = await make(data);
    for (const range of [{}, { start: 7, end: 2 * MiB }, { end: 0 }, { start: 4 * MiB }]) {
      const body = await new Response(slicer.readableWebStream(range)).arrayBuffer();
      sameBytes(Buffer.from(body), data.subarray(range.start, range.end));
      assert.equal(slicer.refCount, 0);
    }
    assert.throws(() => slicer.readableWebStream({ start: -1 }), { code: 'ERR_OUT_OF_RANGE' });
    const short = slicer.readableWebStream({ end: data.length + 1, exact: true });
    await assert.rejects(collect(short), { code: 'EPARTIALREAD' });
    assert.equal(slicer.refCount, 0);
  });

  test('reads only when pulled, and holds a reference only from then until a cancel', async () => {
    const { slicer } = await make(noise(MiB));
    const { calls } = spy('read');
    const reader = slicer.readableWebStream().getReader();
    await turn();
    assert.deepEqual([calls.length, slicer.refCount], [0, 0]);
    await reader.read();
    await turn();
    assert.deepEqual([calls.length, slicer.refCount], isFile ? [1, 1] : [0, isReader ? 1 : 0]);
    await reader.cancel();
    assert.equal(slicer.refCount, 0);
  });

  test("its chunks are the consumer's own", async () => {
    const { slicer } = await make(TEN);
    const { value } = await slicer.readableWebStream().getReader().read();
    assert.equal(value.buffer.byteLength, 10);
    value.fill(0);
    assert.equal(String(await slicer.bytes()), TEN);
  });

  test('serves a reader that brings its own buffer', async () => {
    const reader = (await make(TEN)).slicer.readableWebStream().getReader({ mode: 'byob' });
    const seen = [];
    for (let step; !step?.done; seen.push(String(Buffer.from(step.value ?? '')))) {
      step = await reader.read(new Uint8Array(6));
    }
    assert.deepEqual(seen, ['012345', '6789', '']);
  });

  test('gives a reader that asks for a minimum the last bytes too', async () => {
    const reader = (await make(TEN)).slicer.readableWebStream().getReader({ mode: 'byob' });
    let text = '';
    for (let step; !step?.done; text += Buffer.from(step.value ?? '')) {
      step = await reader.read(new Uint8Array(4), { min: 4 });
    }
    assert.equal(text, TEN);
  });

  test('is closed with the last chunk of a range', async () => {
    const reader = (await make(TEN)).slicer.readableWebStream({ end: 10 }).getReader();
    assert.equal((await reader.read()).value.length, 10);
    await reader.closed;
  });

  test('close() fails one that has begun with ECLOSED, and any other with EBADF', async () => {
    const { slicer, root } = await make(noise(MiB));
    const [begun, other] = [1, 2].map(() => slicer.readableWebStream().getReader());
    await begun.read();
    await root.close();
    await assert.rejects(begun.read(), { code: 'ECLOSED' });
    await assert.rejects(other.read(), { code: 'EBADF' });
  });
});

test('a cancel waits for the read in flight', async () => {
  const { slicer } = onFd(TEN);
  const reads = gate('read');
  const reader = slicer.readableWebStream().getReader();
  const reading = reader.read();
  await reads.reached;
  const cancelling = reader.cancel();
  await turn();
  assert.equal(slicer.refCount, 1);
  reads.open();
  await cancelling;
  assert.deepEqual([(await reading).done, slicer.refCount], [true, 0]);
});

test('a changed file and a failed read are errors, and leak no reference', async () => {
  const { slicer, path } = onFd(TEN, { detectChanges: true });
  fs.appendFileSync(path, 'more');
  await assert.rejects(slicer.readableWebStream().getReader().read(), { code: 'ECHANGED' });
  replace('read', (_real, ...args) => args.at(-1)(osError('EIO')));
  await assert.rejects(collect(slicer.readableWebStream()), { code: 'EIO' });
  assert.equal(slicer.refCount, 0);
});
