import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dice, KiB, MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { collect, event, flow } from '../support/events.js';
import { osError, replace, spy } from '../support/fs-double.js';
import { forEachWritableKind, onFd } from '../support/kinds.js';
import { output, script } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';

async function read(slicer, position, length) {
  const { bytesRead, buffer } = await slicer.read(Buffer.alloc(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

test('without it, a read sees the file as it is now', async () => {
  const { slicer, path } = onFd('old');
  await read(slicer, 0, 3);
  fs.writeFileSync(path, 'new');
  assert.equal(String(await read(slicer, 0, 3)), 'new');
});

test('two interleaved scans by small reads and streams take few thread-pool round trips', async () => {
  const data = noise(2 * MiB);
  const { slicer } = onFd(data, { readAhead: true });
  const { calls } = spy('read');
  for (let start = 0; start < 1_000_000; start += 1000) {
    sameBytes(
      await read(slicer, MiB + start / 10, 46),
      data.subarray(MiB + start / 10).subarray(0, 46),
    );
    const stream = slicer.createReadStream({ start, end: start + 900 });
    sameBytes(await collect(stream), data.subarray(start, start + 900));
  }
  assert.ok(calls.length < 20, `${calls.length} reads`);
});

test('random reads are right, fetch little, and use at most 1 MiB', async () => {
  const data = noise(32 * MiB);
  const { slicer } = onFd(data, { readAhead: true });
  const { calls } = spy('read');
  const roll = dice(1);
  for (let i = 0; i < 1000; i++) {
    const at = roll(data.length);
    sameBytes(await read(slicer, at, 4 * KiB), data.subarray(at, at + 4 * KiB));
  }
  const sum = (numbers) => numbers.reduce((a, b) => a + b);
  assert.ok(sum(calls.map(({ args }) => args[3])) < 1000 * 10 * KiB);
  const blocks = new Set(calls.map(({ args }) => args[1].buffer));
  assert.ok(sum([...blocks].map((block) => block.byteLength)) <= MiB);
});

forEachWritableKind(({ make, bounded }) => {
  const WAYS = {
    'read()': async (slicer) => String(await read(slicer, 0, 9)),
    ...Object.fromEntries(
      READERS.map(({ name, open }) => [
        name,
        async (slicer) => {
          const { bytes, code } = await drain(open(slicer, { end: 9 }));
          assert.equal(code, undefined);
          return String(bytes);
        },
      ]),
    ),
  };

  for (const [name, textOf] of Object.entries(WAYS)) {
    test(`writes through the slicer are seen by ${name}, queued ones and those past the end too`, async () => {
      const { slicer } = await make('0123', { readAhead: true });
      assert.equal(await textOf(slicer), '0123');
      const before = read(slicer, 0, 4);
      slicer.write(Buffer.from('ab'), 0, 2, 1);
      assert.deepEqual([await textOf(slicer), String(await before)], ['0ab3', '0123']);
      // A buffer or a view with an end can't grow.
      const last = bounded ? 'x' : 'xyz';
      await event(slicer.slice(3).createWriteStream().end(last), 'finish');
      assert.equal(await textOf(slicer), `0ab${last}`);
    });
  }
});

test("changing a stream's chunk changes no other read", async () => {
  const { slicer } = onFd('0123', { readAhead: true });
  for (const _round of [1, 2, 3]) {
    const [chunk] = await flow(slicer.createReadStream({ end: 4 }));
    assert.equal(String(chunk), '0123');
    chunk.fill(0);
  }
});

test('a failed load leaves nothing in the cache', async () => {
  const data = noise(64 * KiB);
  const { slicer } = onFd(data, { readAhead: true });
  await read(slicer, 0, 10);
  const restore = replace('read', (_real, _fd, target, ...rest) => {
    target.fill(0);
    rest.at(-1)(osError('EIO'));
  });
  await assert.rejects(read(slicer, 4 * KiB, 10), { code: 'EIO' });
  restore();
  for (const at of [0, 4 * KiB]) sameBytes(await read(slicer, at, 10), data.subarray(at, at + 10));
});

test('FD_SLICER_READ_AHEAD=1 turns it on, unless an option says otherwise', async () => {
  const program = `import fs from 'node:fs';
    import { open } from 'fd-slicer-next';
    for (const readAhead of [undefined, false, true]) {
      fs.writeFileSync(process.argv[2], 'old');
      const file = await open(process.argv[2], 'r', { readAhead });
      await file.bytes();
      fs.writeFileSync(process.argv[2], 'new');
      console.log(String(await file.bytes()));
      await file.close();
    }`;
  const run = (FD_SLICER_READ_AHEAD, flags) =>
    output(script(program, { args: [tempFile()], env: { FD_SLICER_READ_AHEAD }, flags }));
  assert.equal(await run('1'), 'old\nnew\nold');
  assert.equal(await run('0'), 'new\nnew\nold');
  if (process.versions.deno) assert.equal(await run('1', ['--deny-env']), 'new\nnew\nold');
});
