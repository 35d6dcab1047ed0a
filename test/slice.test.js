import assert from 'node:assert/strict';
import fs from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { collect, event } from './support/events.js';
import { osError, replace } from './support/fs-double.js';
import { forEachKind, forEachWritableKind, onFd } from './support/kinds.js';

const TEN = '0123456789';

forEachKind(({ make, bounded }) => {
  test('a view counts from 0, is cut to its parent, and has no close()', async () => {
    const view = (await make(TEN)).slicer.slice(2, 8);
    const inner = view.slice(3, 99);
    assert.deepEqual([view.start, view.end, inner.start, inner.end], [2, 8, 3, 6]);
    assert.deepEqual([String(await inner.bytes()), await inner.size()], ['567', 3]);
    assert.deepEqual([await view.slice(50, 60).size(), view.close], [0, undefined]);
    assert.equal(view.refCount, 0);
  });

  test('a view with no end reaches as far as the data', async () => {
    const view = (await make(TEN)).slicer.slice(7);
    assert.deepEqual([view.end, await view.size()], [bounded ? 10 : Infinity, 3]);
    assert.equal(await view.slice(9).size(), 0);
  });

  test('a view with exact is not cut to its parent, and has a byteLength', async () => {
    const view = (await make(TEN)).slicer.slice(2, 99, { exact: true });
    const stream = view.createReadStream();
    assert.deepEqual([view.start, view.end, view.byteLength, stream.byteLength], [2, 99, 97, 97]);
    await assert.rejects(collect(stream), { code: 'EPARTIALREAD' });
    assert.deepEqual([await view.size(), view.slice(90, 200).end], [8, 97]);
    const lengths = (await view.split(40)).map((part) => part.byteLength);
    assert.deepEqual(lengths, [40, 40, 17]);
  });

  test('a view without exact is cut, so its exact stream may be shorter than the range', async () => {
    const { slicer } = await make(TEN);
    for (const options of [undefined, null, {}, { exact: false }]) {
      const view = slicer.slice(0, 10).slice(2, 99, options);
      assert.equal(String(await collect(view.createReadStream({ exact: true }))), '23456789');
    }
  });

  test('a view with exact needs a finite end, and options that are an object', async () => {
    const { slicer } = await make(TEN);
    for (const end of [undefined, null, Infinity, Number.NaN, 2 ** 53, 1]) {
      const refusal = { code: 'ERR_OUT_OF_RANGE', message: /"end"/ };
      assert.throws(() => slicer.slice(2, end, { exact: true }), refusal);
    }
    assert.throws(() => slicer.slice(2, 4, true), { code: 'ERR_INVALID_ARG_TYPE' });
  });

  test('a reversed or negative view is a RangeError', async () => {
    const { slicer } = await make(TEN);
    for (const bounds of [[5, 4], [-1, 4], [0, -1], [Number.NaN], [0, Number.NaN]]) {
      assert.throws(() => slicer.slice(...bounds), {
        name: 'RangeError',
        code: 'ERR_OUT_OF_RANGE',
      });
    }
  });
});

forEachWritableKind(({ make }) => {
  test("a view with exact can't write past its parent's end", async () => {
    const { slicer, stored } = await make(TEN);
    const view = slicer.slice(0, 5).slice(2, 9, { exact: true });
    await assert.rejects(view.write(Buffer.from('abcd'), 0, 4, 0), { code: 'ETOOBIG' });
    await assert.rejects(pipeline(['a', 'bc', 'd'], view.createWriteStream()), { code: 'ETOOBIG' });
    assert.equal(String(stored()), '01abc56789');
  });
});

test('a null position is 0 in a view, never the position of the fd', async () => {
  const { slicer, stored } = onFd(TEN);
  await slicer.slice(4, 6).write(Buffer.from('ab'), 0, 2, null);
  assert.equal(String(stored()), '0123ab6789');
});

test("exact holds a stream to the view's end, and is the default for a part", async () => {
  const { slicer, path } = onFd(TEN);
  const [view, [, part]] = [slicer.slice(5, 10), await slicer.split(5)];
  fs.truncateSync(path, 8);
  for (const method of ['createReadStream', 'readableWebStream']) {
    assert.equal(String(await collect(view[method]())), '567');
    assert.equal(String(await collect(part[method]({ exact: false }))), '567');
    await assert.rejects(collect(view[method]({ exact: true })), { code: 'EPARTIALREAD' });
    await assert.rejects(collect(part[method]()), { code: 'EPARTIALREAD' });
  }
});

test("10,000 views receive 'close' and add no listener to the parent", async () => {
  const { slicer } = onFd(TEN, { autoClose: true });
  let heard = 0;
  const ways = ['on', 'once', 'addListener', 'prependListener', 'prependOnceListener'];
  const views = Array.from({ length: 10_000 }, (_, i) =>
    slicer.slice(1, 2)[ways[i % 5]]('close', () => heard++),
  );
  slicer.slice().on('close', assert.fail).off('close', assert.fail);
  assert.deepEqual(slicer.eventNames(), []);
  views[0].ref();
  views[1].unref();
  await event(views.at(-1), 'close');
  assert.equal(heard, 10_000);
});

test("a view's listener is enough to handle the slicer's 'error'", async () => {
  const view = onFd(TEN, { autoClose: true }).slicer.slice(1);
  replace('close', (_real, _fd, callback) => callback(osError('EIO')));
  view.ref();
  view.unref();
  assert.equal((await event(view, 'error')).code, 'EIO');
});
