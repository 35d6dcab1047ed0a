// A write stream that is destroyed or closed with work pending loses no byte and no error unreported.
import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { createFromFd } from 'fd-slicer-next';
import { openFd } from '../support/descriptors.js';
import { event, lifeOf } from '../support/events.js';
import { gate, osError, replace } from '../support/fs-double.js';
import { forEachWritableKind } from '../support/kinds.js';
import { testOnLinux } from '../support/programs.js';

const DOTS = '..........';
const ignore = () => {};
const failing = (name, code) =>
  replace(name, (_real, ...args) => setImmediate(args.at(-1), osError(code)));

/** Each leaves a stream with bytes that it has accepted, and that a `close()` drops. */
const WITH_BYTES = {
  corked(slicer, options) {
    const stream = slicer.createWriteStream(options);
    stream.cork();
    stream.write('abc');
    return stream;
  },
  'still being constructed'(slicer, options) {
    const stream = slicer.createWriteStream({ ...options, construct: setImmediate });
    stream.write('abc');
    return stream;
  },
  'behind a throttle'(slicer, options) {
    const stream = slicer.createWriteStream(options);
    stream._write = ignore;
    stream.write('abc');
    return stream;
  },
};

const WITH_BYTES_FOR_A_FILE = {
  'behind its own write'(slicer, options) {
    const stream = slicer.createWriteStream(options);
    for (const chunk of ['abc', 'd']) stream.write(chunk);
    return stream;
  },
  'behind a call'(slicer, options) {
    slicer.size();
    const stream = slicer.createWriteStream(options);
    stream.write('abc');
    return stream;
  },
};

forEachWritableKind(({ make, isFile }) => {
  for (const [name, fill] of Object.entries({
    ...WITH_BYTES,
    ...(isFile && WITH_BYTES_FOR_A_FILE),
  })) {
    test(`close() rejects if it drops accepted bytes that are ${name}, unless a listener gets the error`, async () => {
      const { signal } = new AbortController();
      for (const options of [{}, { objectMode: true }, { signal }, { autoDestroy: false }]) {
        for (const pipes of [false, true]) {
          const [unheard, heard] = [await make(DOTS), await make(DOTS)];
          const streams = [unheard, heard].map(({ slicer }) => fill(slicer, options));
          if (pipes) for (const stream of streams) new PassThrough().pipe(stream);
          const life = lifeOf(streams[1]);
          await Promise.all([
            assert.rejects(unheard.root.close(), { code: 'ECLOSED' }),
            heard.root.close(),
          ]);
          assert.deepEqual(await life, ['ECLOSED', 'close']);
        }
      }
    });
  }

  test('close() resolves if an open stream with no listener loses nothing', async () => {
    for (const options of [{}, { objectMode: true }, { decodeStrings: false }]) {
      const { slicer, root, stored } = await make(DOTS);
      slicer.createWriteStream(options).write('é');
      await root.close();
      assert.equal(String(stored()), 'é........');
    }
    const { slicer, root } = await make(DOTS);
    const stream = slicer.createWriteStream();
    await new Promise((resolve) => stream.on('progress', () => resolve(root.close())).write('a'));
  });

  test('a listener is notified of a refused chunk, even if destroy() comes before the error', async () => {
    const stream = (await make(DOTS)).slicer.createWriteStream({ end: 1 });
    stream.write('abc');
    assert.deepEqual(await lifeOf(stream.destroy()), ['ETOOBIG', 'close']);
  });

  test('a stream that a listener ends while corked chunks go out finishes', async () => {
    for (const chunks of [['a'], ['a', 'b'], ['']]) {
      const { slicer, stored } = await make(DOTS);
      const stream = slicer.createWriteStream().once('progress', () => stream.end());
      stream.cork();
      for (const chunk of chunks) stream.write(chunk);
      stream.uncork();
      assert.deepEqual(await lifeOf(stream), ['finish', 'close']);
      assert.equal(String(stored()), chunks.join('').padEnd(10, '.'));
    }
  });

  test('many streams that each call close() cost each other nothing', async () => {
    const { slicer, root } = await make(DOTS);
    let looks = 0;
    const closing = Array.from({ length: 300 }, () => {
      const stream = slicer.createWriteStream();
      Object.defineProperty(stream, 'destroyed', {
        get() {
          looks++;
          return this._writableState.destroyed;
        },
      });
      return new Promise((resolve) => stream.end('a').on('finish', () => resolve(root.close())));
    });
    await Promise.all(closing);
    assert.ok(looks > 0 && looks < 20 * closing.length, `${looks} looks at the streams`);
  });

  // A write to a buffer can't fail once it was accepted.
  if (!isFile) return;

  test('a write that fails is reported whenever destroy() comes, and needs no listener then', async () => {
    failing('write', 'EIO');
    const MOMENTS = [
      (stream) => stream.destroy().write('abc', ignore),
      (stream) => stream.write('abc', () => stream.destroy()),
      (stream, root) => [stream.write('abc'), root.pend.wait(() => stream.destroy())],
      (stream) => [stream.write('abc'), stream.destroy()],
    ];
    const lives = [];
    for (const moment of MOMENTS) {
      const { slicer, root } = await make(DOTS);
      const [heard, unheard] = [slicer.createWriteStream(), slicer.createWriteStream()];
      moment(heard, root);
      lives.push(await lifeOf(heard));
      moment(unheard, root);
      await event(unheard, 'close');
    }
    assert.deepEqual(lives, [['close'], ...Array(3).fill(['EIO', 'close'])]);
  });

  test('a sync that fails after destroy() is reported', async () => {
    failing('fsync', 'EIO');
    const syncs = gate('fsync');
    const stream = (await make(DOTS)).slicer.createWriteStream({ flush: true }).end('abc');
    await syncs.reached;
    const life = lifeOf(stream.destroy());
    syncs.open();
    assert.deepEqual(await life, ['EIO', 'close']);
  });

  test('close() rejects if the write in flight of an open or destroyed stream fails', async () => {
    failing('write', 'ENOSPC');
    for (const before of [
      ignore,
      (stream) => stream.destroy(),
      (stream) => stream.on('error', ignore),
    ]) {
      const { slicer, root } = await make(DOTS);
      const stream = slicer.createWriteStream();
      stream.write('abc');
      before(stream);
      await assert.rejects(root.close(), { code: 'ENOSPC' });
    }
  });
});

testOnLinux(
  'a listener is notified of a write to a full device that fails after destroy()',
  async () => {
    const slicer = createFromFd(openFd('/dev/full', 'w'), { autoClose: true });
    const stream = slicer.createWriteStream();
    stream.write('abc');
    const life = lifeOf(stream.destroy());
    await event(slicer, 'close');
    assert.deepEqual([stream.closed, await life], [true, ['ENOSPC', 'close']]);
  },
);
