import assert from 'node:assert/strict';
import fs from 'node:fs';
import { collect, event } from './support/events.js';
import { osError, replace } from './support/fs-double.js';
import { forEachKind, onFd } from './support/kinds.js';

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

test("10,000 views hear 'close' and add no listener to the parent", async () => {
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
