import assert from 'node:assert/strict';
import fs from 'node:fs';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { called, event, lifeOf } from '../support/events.js';
import { replace, spy } from '../support/fs-double.js';
import { onFd } from '../support/kinds.js';
import { isNode, output, script, testIf } from '../support/programs.js';

/** Writes `data` in chunks of the given sizes, with backpressure. */
async function pump(stream, data, sizes) {
  for (let at = 0, index = 0; at < data.length; ) {
    const chunk = data.subarray(at, at + sizes[index++ % sizes.length]);
    at += chunk.length;
    if (!stream.write(chunk)) await event(stream, 'drain');
  }
  await event(stream.end(), 'finish');
}

testIf(isNode)("node:test's mock of fs.write has every byte in its list of calls", async () => {
  const child = script(
    `import fs from 'node:fs';
    import { once } from 'node:events';
    import { mock } from 'node:test';
    import { createFromFd } from 'fd-slicer-next';
    const { mock: write } = mock.method(fs, 'write');
    const slicer = createFromFd(fs.openSync(process.argv[2], 'w'));
    for (const text of ['0123456789', 'abcdefghij']) {
      const stream = slicer.createWriteStream();
      for (const byte of text) stream.write(byte);
      await once(stream.end(), 'finish');
    }
    console.log(write.calls.map((call) => call.arguments[1]).join(''));`,
    { args: [tempFile()] },
  );
  assert.equal(await output(child), '0123456789abcdefghij');
});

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
