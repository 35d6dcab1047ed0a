import assert from 'node:assert/strict';
import fs from 'node:fs';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { called, event, lifeOf } from '../support/events.js';
import { replace, spy, spyOnBinding } from '../support/fs-double.js';
import { forEachKind, isFd, onFd, scriptOnKind } from '../support/kinds.js';
import { isNode, output, testIf } from '../support/programs.js';

/** Writes `data` in chunks of the given sizes, with backpressure. */
async function pump(stream, data, sizes) {
  for (let at = 0, index = 0; at < data.length; ) {
    const chunk = data.subarray(at, at + sizes[index++ % sizes.length]);
    at += chunk.length;
    if (!stream.write(chunk)) await event(stream, 'drain');
  }
  await event(stream.end(), 'finish');
}

forEachKind(({ name }) => {
  testIf(isNode)("node:test's mock of fs.write has every byte in its list of calls", async () => {
    const child = scriptOnKind(
      name,
      `import fs from 'node:fs';
      import { once } from 'node:events';
      import { mock } from 'node:test';
      const { slicer } = await make('..........');
      const { mock: write } = mock.method(fs, 'write');
      for (const text of ['0123456789', 'abcdefghij']) {
        const stream = slicer.createWriteStream();
        for (const byte of text) stream.write(byte);
        await once(stream.end(), 'finish');
      }
      console.log(write.calls.map((call) => call.arguments[1]).join(''));`,
    );
    assert.equal(await output(child), '0123456789abcdefghij');
  });
}, isFd);

testIf(isNode)(
  "Node's own fs.writev takes waiting chunks in one call, also on a view",
  async () => {
    const data = noise(3 * 64 * KiB);
    const calls = spyOnBinding('writeBuffers');
    for (const start of [0, 5]) {
      const { slicer, stored } = onFd('');
      const stream = (start ? slicer.slice(start) : slicer).createWriteStream();
      stream.cork();
      for (let at = 0; at < data.length; at += 64 * KiB)
        stream.write(data.subarray(at, at + 64 * KiB));
      await event(stream.end(), 'finish');
      sameBytes(stored().subarray(start), data);
      assert.deepEqual(calls.splice(0), [Array(3).fill(64 * KiB)]);
    }
  },
);

test('fs.writev need not exist', async () => {
  const { writev } = fs;
  defer(() => Object.assign(fs, { writev }));
  fs.writev = undefined;
  const data = noise(100_000);
  const { slicer, stored } = onFd('');
  await pump(slicer.createWriteStream(), data, [100]);
  sameBytes(stored(), data);
});

test('files that are written at once get their own bytes, in chunks of any size', async () => {
  const sizes = [1, 0, 700, 16 * KiB, 3, 64 * KiB, 5, MiB, 300 * KiB, MiB + 1];
  const files = [0, 1, 2].map((seed) => ({ data: noise(6 * MiB, seed), ...onFd('') }));
  await Promise.all(
    files.map(({ slicer, data }) =>
      pump(slicer.createWriteStream({ highWaterMark: 2 * MiB }), data, sizes),
    ),
  );
  for (const { stored, data } of files) sameBytes(stored(), data);
});

test('a wrapper gets large chunks as they are', async () => {
  const chunks = [0, 1, 2].map((seed) => noise(64 * KiB, seed));
  const stream = onFd('').slicer.createWriteStream();
  const { calls } = spy('write');
  for (const chunk of chunks) stream.write(chunk);
  await event(stream.end(), 'finish');
  assert.deepEqual(
    calls.map(({ args }) => chunks.indexOf(args[1])),
    [0, 1, 2],
  );
});

test('a stub of fs.write that gives no count is believed', async () => {
  const { slicer } = onFd('');
  replace('write', (_real, ...args) => args.at(-1)(null));
  assert.deepEqual(await lifeOf(slicer.createWriteStream().end('abc')), ['finish', 'close']);
  assert.equal((await called(slicer, 'write', Buffer.alloc(3), 0, 3, 0))[1], 3);
});
