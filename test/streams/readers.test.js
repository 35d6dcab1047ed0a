// One rule for every reader: each of them in each situation, on each kind of slicer.
import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import fs from 'node:fs';
import { inspect } from 'node:util';
import { BufferList } from 'bl';
import { createFromBuffer } from 'fd-slicer-next';
import { KiB, MiB, sameBytes } from '../support/data.js';
import { until } from '../support/events.js';
import { afterTurn, limitReads, osError, replace } from '../support/fs-double.js';
import { cancelsReads, onFd, repeatsFirstRead } from '../support/kinds.js';
import { heldBytes } from '../support/memory.js';
import { isNode, testIf } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';
import { atOnce, atRead, forEachPair, isPending, isPrefix, NOISE } from './reader-table.js';

const TEN = '0123456789';

/** Holds the read with this number back. `reached` resolves to the function that lets it go on. */
function holdRead(number) {
  let reads;
  const reached = new Promise((resolve) => {
    reads = atRead(number, resolve);
  });
  return Object.assign(reads, { reached });
}

function ends({ open, needsBytes }, { make, isFile, isReader, codes }, data) {
  test('gives its range, cut at the end of the data, and releases the slicer', async () => {
    const { slicer } = await make(data);
    const { length } = data;
    const empty = [{ end: 0 }, { start: 6, end: 2 }];
    for (const range of [
      {},
      { start: 3 },
      { start: 3, end: length - 3 },
      { end: length },
      { start: length - 2, end: length + 9 },
      { start: length },
      { start: length + 9 },
      ...(needsBytes ? [] : empty),
    ]) {
      const { bytes, ended } = await drain(open(slicer, range));
      sameBytes(bytes, data.subarray(range.start, range.end), JSON.stringify(range));
      assert.deepEqual([ended, slicer.refCount], [true, 0]);
    }
  });

  test('with exact, fails if the data ends before its range does', async () => {
    const { slicer } = await make(data);
    const { length } = data;
    for (const [range, code] of [
      [{}, undefined],
      [{ end: Infinity }, undefined],
      [{ start: 4, end: length }, undefined],
      [{ start: 4, end: length + 1 }, 'EPARTIALREAD'],
      [{ start: length, end: length + 1 }, 'EPARTIALREAD'],
      [{ start: length + 9, end: length + 10 }, 'EPARTIALREAD'],
    ]) {
      const outcome = await drain(open(slicer, { ...range, exact: true }));
      assert.deepEqual([outcome.code, slicer.refCount], [code, 0], JSON.stringify(range));
      (code ? isPrefix : sameBytes)(outcome.bytes, data.subarray(range.start));
    }
  });

  test('on a view with exact, gives the whole view or fails, and nothing from outside its parent', async () => {
    const { slicer } = await make(data);
    const { length } = data;
    const exact = (parent, start, end) => parent.slice(start, end, { exact: true });
    const [tooLong, parent] = [exact(slicer, 2, length + 1), slicer.slice(0, 50)];
    for (const [view, range, expected, code] of [
      [exact(slicer, 2, length), {}, data.subarray(2)],
      [exact(slicer, length + 9, length + 9), {}, data.subarray(length)],
      [tooLong, {}, data.subarray(2), 'EPARTIALREAD'],
      [tooLong, { end: 30 }, data.subarray(2, 32)],
      [tooLong, { exact: false }, data.subarray(2)],
      [tooLong.slice(1), {}, data.subarray(3), 'EPARTIALREAD'],
      [(await tooLong.split(length - 2))[1], {}, data.subarray(length), 'EPARTIALREAD'],
      [exact(slicer, length + 5, length + 9), {}, data.subarray(length), 'EPARTIALREAD'],
      [exact(parent, 40, 51), {}, data.subarray(40, 50), 'EPARTIALREAD'],
      [exact(parent, 40, 51), { exact: false }, data.subarray(40, 50)],
    ]) {
      const outcome = await drain(open(view, range));
      assert.deepEqual([outcome.code, slicer.refCount], [code, 0], inspect([view, range]));
      (code ? isPrefix : sameBytes)(outcome.bytes, expected);
    }
  });

  if (!isFile) return;

  test('takes no short read for the end', async () => {
    const { slicer } = await make(data);
    limitReads(() => Math.ceil(data.length / 17));
    sameBytes((await drain(open(slicer, { end: data.length, exact: true }))).bytes, data);
    sameBytes((await drain(open(slicer))).bytes, data);
  });

  // A reader has declared its size, so less is a failure for every view of it.
  if (isReader) {
    test('fails on data that is shorter than its size, exact or not', async () => {
      const { slicer, path } = await make(data);
      fs.truncateSync(path, data.length - 1);
      const { bytes, code } = await drain(open(slicer, { exact: false }));
      assert.deepEqual([code, slicer.refCount], [codes?.EPARTIALREAD ?? 'EPARTIALREAD', 0]);
      isPrefix(bytes, data);
    });
  }
}

function parts({ open }, { make, isReader, codes }) {
  const SHORT = codes?.EPARTIALREAD ?? 'EPARTIALREAD';

  test('fails on a part that the file no longer fills, unless told otherwise', async () => {
    const { slicer, path } = await make(NOISE.subarray(0, 1000));
    const [first, second] = await slicer.split(500);
    const view = slicer.slice(500, 1000);
    // As much lies behind the data as before it.
    fs.truncateSync(path, (fs.statSync(path).size - 1000) / 2 + 700);
    sameBytes((await drain(open(first))).bytes, NOISE.subarray(0, 500));
    for (const range of [{}, { start: 100 }, { start: 300 }, { end: 900 }, { end: Infinity }]) {
      for (const exact of [undefined, true]) {
        assert.equal((await drain(open(second, { ...range, exact }))).code, SHORT);
      }
    }
    for (const end of [undefined, Infinity]) {
      assert.equal((await drain(open(view, { exact: true, end }))).code, SHORT);
    }
    // A reader has declared its size, so for it short data is no ordinary end.
    if (isReader) return;
    for (const [from, range] of [[second, { exact: false }], [second, { end: 200 }], [view]]) {
      const { bytes, ended } = await drain(open(from, range));
      sameBytes(bytes, NOISE.subarray(500, 700));
      assert.deepEqual([ended, slicer.refCount], [true, 0]);
    }
  });

  test("fails on a part's own views and parts that the file no longer fills", async () => {
    const { slicer, path } = await make(NOISE.subarray(0, 100));
    const [part] = await slicer.split(100);
    const early = part.slice(10).slice(20);
    fs.truncateSync(path, (fs.statSync(path).size - 100) / 2 + 60);
    const derived = [...(await part.split(25)), early, part.slice(70), part.slice(0, 60)];
    derived.push((await early.split(50))[0]);
    const outcomes = [];
    for (const each of derived) outcomes.push(await drain(open(each)));
    assert.deepEqual(
      outcomes.map(({ bytes, code }) => code ?? bytes.length),
      [25, 25, SHORT, SHORT, SHORT, SHORT, 60, SHORT],
    );
    if (isReader) return;
    sameBytes((await drain(open(early, { exact: false }))).bytes, NOISE.subarray(30, 60));
  });
}

const EDITS = {
  edited: (path) => fs.utimesSync(path, 1000, 1000),
  'cut short': (path) => fs.truncateSync(path, 20),
  grown: (path) => fs.appendFileSync(path, 'more'),
};

function changes({ open, needsBytes }, { make }, data) {
  for (const [change, edit] of Object.entries(EDITS)) {
    test(`with detectChanges, fails before its last bytes if the file is ${change} at any read`, async () => {
      for (const range of [{}, { end: data.length }]) {
        for (let number = 0, hit = true; hit; number++) {
          const { slicer, path } = await make(data, { detectChanges: true });
          const reads = atRead(number, (proceed) => proceed(edit(path)));
          const { bytes, code } = await drain(open(slicer, range));
          reads.restore();
          hit = reads.count > number;
          assert.deepEqual([code, slicer.refCount], [hit ? 'ECHANGED' : undefined, 0]);
          (hit ? isPrefix : sameBytes)(bytes, data);
          // Only the read that finds the end of a file comes after the last bytes.
          if (hit && (range.end || number === 0)) assert.ok(bytes.length < data.length);
        }
      }
    });
  }

  test('with detectChanges, fails on a range that holds nothing', async () => {
    const { slicer, path } = await make(TEN, { detectChanges: true });
    EDITS.grown(path);
    for (const range of [{ start: 99 }, ...(needsBytes ? [] : [{ end: 0 }])]) {
      assert.equal((await drain(open(slicer, range))).code, 'ECHANGED');
    }
  });
}

function failures({ open }, kind, data) {
  const { make, codes } = kind;
  test('reports a failure that begins at any read, releases the slicer, and leaves it working', async () => {
    for (let number = 0, hit = true; hit; number++) {
      const { slicer } = await make(data);
      let count = 0;
      const restore = replace('read', (real, ...args) =>
        count++ < number ? real(...args) : setImmediate(args.at(-1), osError('EIO')),
      );
      const { bytes, code } = await drain(open(slicer));
      restore();
      hit = count > number;
      assert.deepEqual([code, slicer.refCount], [hit ? (codes?.EIO ?? 'EIO') : undefined, 0]);
      isPrefix(bytes, data);
      sameBytes((await drain(open(slicer))).bytes, data);
    }
  });

  test('reports a single failed read, unless it has read those bytes again', async () => {
    for (let number = 0, hit = true; hit; number++) {
      const { slicer } = await make(data);
      const reads = atRead(number, (_proceed, callback) => setImmediate(callback, osError('EIO')));
      const { bytes, code } = await drain(open(slicer));
      reads.restore();
      hit = reads.count > number;
      // The first read is never a prefetch, though it may be repeated.
      if (code || (number === 0 && !repeatsFirstRead(kind, data)))
        assert.equal(code, codes?.EIO ?? 'EIO');
      (code ? isPrefix : sameBytes)(bytes, data);
      assert.equal(slicer.refCount, 0);
    }
  });
}

function closing({ open, isCall, step }, kind, data) {
  const { make, isFile, hangsUp, isConcat } = kind;
  /** Whatever the moment, a reader gives all of its bytes or fails. */
  const assertWholeOr = (code, before, after) => {
    const bytes = Buffer.concat([before.bytes, after.bytes]);
    if (after.ended) return sameBytes(bytes, data);
    assert.match(after.code, code);
    isPrefix(bytes, data);
  };

  test('after close() at any step, fails or has all of its bytes', async () => {
    for (let steps = 1, ended = false; !ended; steps++) {
      const { slicer, root } = await make(data, { maxChunkSize: step });
      const reader = open(slicer);
      const before = await drain(reader, steps);
      ({ ended } = before);
      await root.close();
      assert.equal(slicer.refCount, 0);
      const after = await drain(reader);
      assertWholeOr(/^ECLOSED$/, before, after);
      // One that has read its last byte is left alone.
      if (before.bytes.length === data.length && data.length % step) assert.ok(after.ended);
    }
  });

  test(`is ${isCall ? 'finished' : 'failed'} by a close() that comes at its start`, async () => {
    const { slicer, root } = await make(data, { maxChunkSize: 100 });
    const reader = open(slicer);
    const draining = drain(reader);
    await root.close();
    const outcome = await draining;
    if (isCall) sameBytes(outcome.bytes, data);
    // One that takes its hold a moment later finds the slicer closed.
    else assert.match(outcome.code, /^(ECLOSED|EBADF)$/);
    for (const range of [{}, { start: data.length }]) {
      assert.equal((await drain(open(slicer, range))).code, 'EBADF');
    }
  });

  if (!isFile) return;

  test('close() waits for any read in flight, and for no more', async () => {
    for (let number = 0; ; number++) {
      const { slicer, root } = await make(data);
      const reads = holdRead(number);
      const draining = drain(open(slicer));
      const proceed = await Promise.race([reads.reached, draining.then(() => undefined)]);
      if (!proceed) return assert.ok(number > 0);
      const closed = root.close();
      // A cancelled request is over at once. A member's cancelled call is for that member to wait for.
      if ((hangsUp || (isConcat && cancelsReads(kind))) && !isCall) await closed;
      else assert.ok(await isPending(closed));
      proceed();
      await closed;
      const outcome = await draining;
      reads.restore();
      assertWholeOr(/^ECLOSED$/, { bytes: Buffer.alloc(0) }, outcome);
      assert.equal(slicer.refCount, 0);
      if (isCall) assert.ok(outcome.ended);
    }
  });
}

function stopping({ open, step }, kind, data, way) {
  const { make, isFile } = kind;
  test(`releases the slicer after ${way} at any step`, async () => {
    for (let steps = 0, ended = false; !ended; steps++) {
      const { slicer, root } = await make(data, { maxChunkSize: step });
      const reader = open(slicer);
      ({ ended } = await drain(reader, steps));
      await reader.stops[way]();
      assert.deepEqual([slicer.refCount, root.pend?.pending ?? 0], [0, 0]);
      await root.close();
    }
  });

  if (!isFile) return;

  // A generator takes a break or a throw only after the step that is pending.
  const isAtOnce = cancelsReads(kind) && !/break|throw/.test(way);
  const when = isAtOnce ? 'during any call, at once' : 'during any read, once that read is done';
  test(`releases the slicer after ${way} ${when}`, async () => {
    for (const closesAtOnce of [false, true]) {
      for (let number = 0; ; number++) {
        const { slicer, root } = await make(data);
        const reads = holdRead(number);
        const reader = open(slicer);
        const draining = drain(reader);
        const proceed = await Promise.race([reads.reached, draining.then(() => undefined)]);
        if (!proceed) {
          assert.ok(number > 0);
          reads.restore();
          break;
        }
        const stopped = reader.stops[way]();
        const closed = closesAtOnce && root.close();
        if (isAtOnce) await stopped;
        else if (!cancelsReads(kind)) assert.ok(await isPending(stopped));
        if (isAtOnce || !cancelsReads(kind)) assert.equal(slicer.refCount, isAtOnce ? 0 : 1);
        proceed();
        await Promise.all([stopped, closed]);
        isPrefix((await draining).bytes, data);
        assert.equal(slicer.refCount, 0);
        await root.close();
        reads.restore();
      }
    }
  });
}

function aborting({ open, step, isCall }, kind, data) {
  const { make, isFile } = kind;
  const listenersOf = (signal) => getEventListeners(signal, 'abort').length;

  test('fails with an AbortError, and reads nothing, if its signal was aborted before', async () => {
    const { slicer } = await make(data);
    const reads = atRead(-1);
    const signal = AbortSignal.abort('why');
    for (const range of [{ signal }, { signal, start: data.length }]) {
      const expected = { name: 'AbortError', code: 'ABORT_ERR', cause: 'why' };
      await assert.rejects(open(slicer, range).next(), expected);
    }
    assert.deepEqual([reads.count, slicer.refCount], [0, 0]);
  });

  test('removes its listener from its signal at the end, and refuses one that is none', async () => {
    const { slicer } = await make(data);
    const { signal } = new AbortController();
    sameBytes((await drain(open(slicer, { signal }))).bytes, data);
    await until(() => listenersOf(signal) === 0);
    const wrong = async () => open(slicer, { signal: new AbortController() }).next();
    await assert.rejects(wrong, { code: 'ERR_INVALID_ARG_TYPE' });
    assert.equal(slicer.refCount, 0);
  });

  if (!isCall) {
    test('releases the slicer after an abort between steps, though nobody reads on', async () => {
      const { slicer } = await make(NOISE, { maxChunkSize: step });
      const controller = new AbortController();
      const reader = open(slicer, { signal: controller.signal });
      await reader.next();
      controller.abort();
      await until(() => slicer.refCount === 0 && listenersOf(controller.signal) === 0);
      const { bytes, code } = await drain(reader);
      assert.equal(code, 'ABORT_ERR');
      // Node's own iterator may hand over what it had buffered.
      assert.ok(bytes.length <= 2 * step);
    });
  }

  if (!isFile) return;

  test('fails with an AbortError after an abort during any read', async () => {
    for (let number = 0; ; number++) {
      const { slicer } = await make(data);
      const controller = new AbortController();
      const reads = holdRead(number);
      const draining = drain(open(slicer, { end: data.length, signal: controller.signal }));
      const proceed = await Promise.race([reads.reached, draining.then(() => undefined)]);
      if (!proceed) return assert.ok(number > 0);
      controller.abort();
      // A reader's call is left behind, but a file's read may still be using the fd.
      if (cancelsReads(kind)) await draining;
      else assert.ok(await isPending(draining));
      proceed();
      const { bytes, code } = await draining;
      reads.restore();
      assert.deepEqual([code, slicer.refCount], ['ABORT_ERR', 0]);
      isPrefix(bytes, data);
    }
  });
}

/** The ways to stop a reader are known once there is one. */
function waysOf({ open }) {
  const slicer = createFromBuffer(Buffer.from(TEN));
  const { stops } = open(slicer);
  void slicer.close();
  return Object.keys(stops);
}

forEachPair((reader, kind) => {
  const { open, step, isCall, sharesMemory } = reader;
  const data = NOISE.subarray(0, 3.5 * step);
  ends(reader, kind, data);
  if (kind.isFile) parts(reader, kind);
  if (kind.isFile && !kind.isReader) changes(reader, kind, data);
  aborting(reader, kind, data);
  if (kind.isFile) failures(reader, kind, data);
  closing(reader, kind, data);
  for (const way of waysOf(reader)) stopping(reader, kind, data, way);

  // Over a buffer these have all their bytes at once, as fd-slicer's stream has.
  if (!kind.isFile && (isCall || sharesMemory)) return;
  test('yields to the event loop', async () => {
    replace('read', cancelsReads(kind) ? atOnce : afterTurn);
    const reading = open((await kind.make(NOISE)).slicer);
    let turned = false;
    setImmediate(() => {
      turned = true;
    });
    let taken = 0;
    while (!turned && taken < NOISE.length) taken += (await reading.next()).length;
    assert.ok(turned);
    await drain(reading);
  });
});

for (const reader of READERS) {
  const { name, open, hasWindow } = reader;

  describe(name, () => {
    test('fails on a part that a list of buffers no longer fills', async () => {
      const slicer = createFromBuffer(new BufferList(Buffer.from(TEN)));
      const [, part] = await slicer.split(5);
      slicer.buffer.consume(2);
      for (const each of [part, part.slice(1), (await part.split(4))[1]]) {
        for (const range of [{}, { exact: true, end: Infinity }]) {
          assert.equal((await drain(open(each, range))).code, 'EPARTIALREAD');
        }
      }
    });

    if (!hasWindow) return;
    testIf(isNode)('releases its window, however it is stopped', async () => {
      for (const way of [...waysOf(reader), 'close()']) {
        const { slicer } = onFd(NOISE);
        const all = Array.from({ length: 8 }, () => open(slicer));
        for (const reading of all) {
          for (let taken = 0; taken < MiB; ) taken += (await reading.next()).length;
        }
        await until(() => slicer.pend.pending === 0);
        const before = await heldBytes();
        await Promise.all(all.map((reading) => reading.stops[way]?.() ?? slicer.close()));
        const freed = before - (await heldBytes());
        assert.ok(freed >= all.length * 192 * KiB, `${way} freed ${freed / KiB} KiB`);
      }
    });
  });
}
