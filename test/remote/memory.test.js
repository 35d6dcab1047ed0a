// Many slicers and many streams in one process: what they hold, and what that costs in calls.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { createFromReader } from 'fd-slicer-next';
import { openUrl } from 'fd-slicer-next/http';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { collect, event, turn, until } from '../support/events.js';
import { rangeAnswer } from '../support/http.js';
import { atRest, manualReader, readAt } from '../support/manual-reader.js';
import { collectGarbage, heldBytes } from '../support/memory.js';
import { isLong, isNode, testIf } from '../support/programs.js';

const PROCESS_BOUND = 128 * MiB;
const DATA = noise(32 * MiB);

function flowing(data, options) {
  const seen = manualReader(data, options);
  seen.flow();
  return seen;
}

/** A URL whose `fetch` answers from memory. */
async function mockUrl(options) {
  async function fetch(_url, init) {
    const { status, headers, body } = rangeAnswer(DATA, init.headers.range);
    async function* chunks() {
      for (let at = 0; at < body.length; at += 256 * KiB) yield body.subarray(at, at + 256 * KiB);
    }
    const all = Object.entries({ ...headers, 'content-length': `${body.length}` });
    return { status, headers: new Map(all), body: chunks() };
  }
  const slicer = await openUrl('http://127.0.0.1/', { ...options, fetch });
  defer(() => slicer.close());
  return slicer;
}

async function scan(slicer, length) {
  for (let at = 0; at < length; at += 64 * KiB) {
    sameBytes(await readAt(slicer, at, 64 * KiB), DATA.subarray(at, at + 64 * KiB));
  }
}

/** Reads `length` bytes of a stream, and leaves it paused. */
function stall(slicer, length) {
  const stream = slicer.createReadStream().on('error', () => {});
  return new Promise((resolve) => {
    stream.on('data', () => stream.pos >= length && resolve(stream.pause()));
  });
}

describe("the process's bound holds for", () => {
  const [serial, parallel] = [{ concurrency: 1 }, { concurrency: 32 }];
  const CASES = {
    'idle slicers at concurrency 1': [200, () => flowing(DATA, serial).slicer, scan, 2 * MiB],
    'idle slicers after a scan': [
      isLong ? 100 : 20,
      () => flowing(DATA, parallel).slicer,
      scan,
      4 * MiB,
    ],
    'slicers with a stalled stream': [20, () => flowing(DATA, parallel).slicer, stall, 4 * MiB],
    'idle URLs after a scan': [20, mockUrl, scan, 4 * MiB],
    'URLs with a stalled stream': [12, mockUrl, stall, 4 * MiB],
  };
  for (const [name, [count, make, use, length]] of Object.entries(CASES)) {
    testIf(isNode)(name, async () => {
      const before = await heldBytes();
      const used = [];
      while (used.length < count) used.push(await use(await make(), length));
      await sleep(20);
      const held = (await heldBytes()) - before;
      assert.ok(held > PROCESS_BOUND / 8 && held <= PROCESS_BOUND, `${held / MiB} MiB`);
      // They give way to a slicer that is read.
      const mover = flowing(DATA, parallel);
      sameBytes(await collect(mover.slicer.createReadStream()), DATA);
      assert.ok(mover.calls.length < 50, `${mover.calls.length} calls`);
      assert.equal(mover.fetched(), DATA.length);
    });
  }

  testIf(isNode)('slicers whose hung calls are all answered at last', async () => {
    const before = await heldBytes();
    const all = [];
    while (all.length < 24) {
      const seen = manualReader(DATA, parallel);
      // The stream's own next call stays hung, and the calls after it are answered late.
      seen.flow((call) => call.position < 4 * MiB && call.answer());
      seen.slicer
        .createReadStream()
        .on('error', () => {})
        .resume();
      await atRest(seen);
      all.push(seen);
    }
    const late = all.flatMap(({ open }) => [...open].slice(1));
    assert.ok(late.reduce((sum, { length }) => sum + length, 0) > PROCESS_BOUND);
    for (const call of late) call.answer();
    await atRest(all[0]);
    const held = (await heldBytes()) - before;
    assert.ok(held <= PROCESS_BOUND, `${held / MiB} MiB`);
  });
});

for (const count of [50, 150]) {
  test(`a stream makes large calls while ${count} other slicers wait for their readers`, async () => {
    for (let index = 0; index < count; index++) {
      const other = manualReader(DATA);
      other.flow((call) => call.position < MiB && call.answer());
      const stream = other.slicer.createReadStream().on('error', () => {});
      stream.resume();
      await until(() => stream.pos >= MiB);
    }
    const { slicer, calls, fetched } = flowing(DATA);
    sameBytes(await collect(slicer.createReadStream()), DATA);
    assert.ok(calls.length <= 50, `${calls.length} calls`);
    assert.equal(fetched(), DATA.length);
  });
}

for (const concurrency of [1, 32]) {
  test(`128 parts that are read at once are fetched once, with concurrency ${concurrency}`, async () => {
    const { slicer, calls, fetched } = flowing(128 * MiB, { concurrency });
    const parts = await slicer.split(MiB);
    await Promise.all(parts.map((part) => event(part.createReadStream().resume(), 'end')));
    assert.ok(
      fetched() <= 140 * MiB && calls.length <= 800,
      `${fetched() / MiB} MiB in ${calls.length}`,
    );
  });
}

test('a slow consumer keeps its window beside a fast one', async () => {
  const { slicer, fetched } = flowing(256 * MiB, { concurrency: 32 });
  const slow = slicer.readableWebStream({ end: 32 * MiB }).getReader();
  for (let taken = 0; taken < 6 * MiB; ) taken += (await slow.read()).value.length;
  let steps = 0;
  for await (const _chunk of slicer.chunks({ start: 32 * MiB }))
    if (++steps % 4 === 0) await slow.read();
  while (!(await slow.read()).done);
  assert.equal(fetched(), 256 * MiB);
});

test('an idle stream gives all of its window to one that is read', async () => {
  const seen = manualReader(256 * MiB, { concurrency: 32 });
  seen.flow();
  for (const start of [0, 32, 64]) await stall(seen.slicer.slice(start * MiB), 6 * MiB);
  await sleep(1100);
  seen.mostAtOnce = 0;
  await seen.slicer.bytes({ start: 128 * MiB, end: 160 * MiB });
  assert.ok(seen.mostAtOnce >= 16, `${seen.mostAtOnce} calls at once`);
});

testIf(isNode)('a slicer that was never closed is collected with its reader', async () => {
  async function abandon() {
    const reader = { size: DATA.length, read: (at, length) => DATA.subarray(at, at + length) };
    await scan(createFromReader(reader, { concurrency: 4 }), MiB);
    return new WeakRef(reader);
  }
  const reader = await abandon();
  await turn();
  await collectGarbage();
  assert.equal(reader.deref(), undefined);
});
