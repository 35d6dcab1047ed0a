// The option exact of a write stream.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import { KiB, noise, sameBytes, tempDir } from '../support/data.js';
import { called, event, lifeOf } from '../support/events.js';
import { spy } from '../support/fs-double.js';
import { forEachWritableKind, onFd } from '../support/kinds.js';
import { output, script } from '../support/programs.js';

const DOTS = '..........';

/** Resolves to 'finish' or to the code of the error, once the stream has closed. */
async function outcomeOf(stream, chunks) {
  const life = lifeOf(stream);
  for (const chunk of chunks) stream.write(chunk);
  stream.end();
  const [outcome, ...rest] = await life;
  assert.deepEqual(rest, ['close']);
  return outcome;
}

forEachWritableKind(({ make, bounded }) => {
  const whole = (slicer) => slicer;
  const view = (slicer) => slicer.slice(2, 6);
  const part = (slicer) => slicer.slice(2, 6, { exact: true });
  const pastParent = (slicer) => slicer.slice(0, 4).slice(2, 6, { exact: true });
  const CASES = [
    ['finishes once its range is full', whole, { start: 2, end: 6 }, ['ab', 'cd'], 'finish'],
    ['fails if one byte is missing', whole, { start: 2, end: 6 }, ['ab', 'c'], 'EPARTIALWRITE'],
    ['fails if it was given nothing', whole, { start: 2, end: 6 }, [], 'EPARTIALWRITE'],
    ['finishes an empty range', whole, { start: 2, end: 2 }, [], 'finish'],
    ['fills a view', view, {}, ['abcd'], 'finish'],
    ["fails short of a view's end", view, {}, ['abc'], 'EPARTIALWRITE'],
    ['takes an end of Infinity for none', view, { end: Infinity }, ['abcd'], 'finish'],
    ['ends at its own end within a view', view, { end: 2 }, ['ab'], 'finish'],
    ["can't fill an end past the view's", view, { end: 5 }, ['abcd'], 'EPARTIALWRITE'],
    ["can't fill a part that its parent cuts short", pastParent, {}, ['ab'], 'EPARTIALWRITE'],
    ['is off by default on a part', part, { exact: undefined }, ['ab'], 'finish'],
  ];
  for (const [title, targetOf, options, chunks, expected] of CASES) {
    test(`exact ${title}`, async () => {
      const { slicer, stored } = await make(DOTS);
      const stream = targetOf(slicer).createWriteStream({ exact: true, ...options });
      assert.equal(await outcomeOf(stream, chunks), expected);
      assert.equal(String(stored()), `..${chunks.join('')}`.padEnd(10, '.'));
      assert.equal(slicer.refCount, 0);
    });
  }

  test('exact leaves a body that is too long to ETOOBIG', async () => {
    const stream = view((await make(DOTS)).slicer).createWriteStream({ exact: true });
    assert.equal(await outcomeOf(stream, ['abc', 'de']), 'ETOOBIG');
  });

  test(`exact with no end ${bounded ? 'must fill the data' : 'throws'}`, async () => {
    const { slicer } = await make(DOTS);
    for (const [from, end] of [[slicer], [slicer, Infinity], [slicer.slice(3)]]) {
      const open = () => from.createWriteStream({ exact: true, end });
      if (bounded) assert.equal(await outcomeOf(open(), ['ab']), 'EPARTIALWRITE');
      else assert.throws(open, { code: 'ERR_OUT_OF_RANGE', message: /"end".*"exact"/ });
    }
    assert.equal(slicer.refCount, 0);
  });

  test('a stream that is short neither syncs nor runs its final hook, and fails close()', async () => {
    const { slicer, root } = await make(DOTS);
    const { calls } = spy('fsync');
    slicer.createWriteStream({ end: 4, exact: true, flush: true, final: assert.fail }).end('ab');
    await assert.rejects(root.close(), { code: 'EPARTIALWRITE' });
    assert.deepEqual(calls, []);
  });

  test('of many parts that are written at once, only the short ones fail', async () => {
    const data = noise(40 * 10 * KiB);
    const { slicer, stored } = await make(Buffer.alloc(data.length));
    const parts = await slicer.split(10 * KiB);
    const writing = parts.map((each, index) => {
      const bytes = data.subarray(each.start, each.end - (index % 2));
      const chunks = [bytes.subarray(0, KiB), bytes.subarray(KiB)];
      return pipeline(chunks, each.createWriteStream({ exact: true })).catch(({ code }) => code);
    });
    for (const [index, code] of (await Promise.all(writing)).entries()) {
      assert.equal(code, index % 2 ? 'EPARTIALWRITE' : undefined);
      const { start, end } = parts[index];
      if (!code) sameBytes(stored().subarray(start, end), data.subarray(start, end));
    }
  });
});

test("EPARTIALWRITE comes before the slicer's 'close'", async () => {
  const { slicer } = onFd(DOTS, { autoClose: true });
  const order = [];
  const stream = slicer.createWriteStream({ end: 4, exact: true });
  stream.on('error', ({ code }) => order.push(code)).end('ab');
  await event(slicer, 'close');
  assert.deepEqual(order, ['EPARTIALWRITE']);
});

test('EPARTIALWRITE throws for want of a listener', async () => {
  const child = script(`import { createFromBuffer } from 'fd-slicer-next';
    process.on('uncaughtException', (error) => console.log(error.code));
    createFromBuffer(Buffer.alloc(9)).createWriteStream({ exact: true }).end('ab');`);
  assert.equal(await output(child), 'EPARTIALWRITE');
});

test("a RandomAccessFile's write stream takes exact too", async () => {
  const path = join(tempDir(), 'file');
  const file = new RandomAccessFile(path);
  const open = () => file.createWriteStream({ end: 4, exact: true });
  for (const chunks of [[], ['ab']]) assert.equal(await outcomeOf(open(), chunks), 'EPARTIALWRITE');
  assert.equal(await outcomeOf(open(), ['abcd']), 'finish');
  await called(file, 'close');
  assert.equal(fs.readFileSync(path, 'utf8'), 'abcd');
});
