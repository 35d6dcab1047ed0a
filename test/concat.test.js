// What is particular to concat(). The shared tables run on its result too.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { inspect } from 'node:util';
import { concat, createFromBuffer, createFromReader } from 'fd-slicer-next';
import { openUrl } from 'fd-slicer-next/http';
import SeekStream from 'fd-slicer-next/seek';
import { isPending, isPrefix, NOISE } from './streams/reader-table.js';
import { defer } from './support/cleanup.js';
import { KiB, MiB, sameBytes } from './support/data.js';
import { collect, event, turn, until } from './support/events.js';
import { gate, osError, replace, spy } from './support/fs-double.js';
import { serveRanges } from './support/http.js';
import { forEachKind, forEachWritableKind, onFd, sampleFor } from './support/kinds.js';
import { heldBytes } from './support/memory.js';
import { isNode, isWindows, testIf } from './support/programs.js';
import { drain, READERS } from './support/readers.js';

const TEN = '0123456789';
const [HEADER, FOOTER] = [Buffer.from('<header>'), new TextEncoder().encode('</footer>')];
const framed = (bytes) => Buffer.concat([HEADER, bytes, FOOTER]);

/** A slicer over a caller's reader, which lists its calls. `answer` may hold one back. */
function remote(data, options, answer = (bytes) => bytes) {
  const calls = [];
  const read = (position, length, { signal }) => {
    calls.push({ position, length, signal });
    return answer(data.subarray(position, position + length), position);
  };
  return { calls, slicer: createFromReader({ size: data.length, read }, options) };
}

forEachKind((kind) => {
  test('can be a member, for every reader', async () => {
    const data = NOISE.subarray(0, 700 * KiB);
    const { slicer } = await kind.make(data);
    const whole = await concat([HEADER, slicer, FOOTER]);
    for (const { name, open } of sampleFor(kind, READERS)) {
      sameBytes((await drain(open(whole))).bytes, framed(data), name);
    }
    await whole.close();
    assert.equal(slicer.refCount, 0);
  });

  test('as a part that reaches past its parent, gives no bytes from outside that parent', async () => {
    const { slicer } = await kind.make(NOISE.subarray(0, 2 * MiB));
    const part = slicer.slice(0, MiB).slice(0, 2 * MiB, { exact: true });
    const whole = await concat([part, FOOTER]);
    for (const { name, open } of new Set([
      ...READERS.filter((reader) => reader.hasWindow),
      ...sampleFor(kind, READERS),
    ])) {
      const { bytes, code } = await drain(open(whole));
      assert.equal(code, 'EPARTIALREAD', name);
      isPrefix(bytes, NOISE.subarray(0, MiB));
    }
    await whole.close();
  });

  test('is the inverse of split()', async () => {
    const { slicer } = await kind.make(TEN);
    const whole = await concat(await slicer.split(3));
    for (let start = 0; start <= 11; start++) {
      const { bytesRead, buffer } = await whole.read(Buffer.alloc(5), 0, 5, start);
      assert.equal(buffer.toString('utf8', 0, bytesRead), TEN.slice(start, start + 5));
    }
    assert.deepEqual([await whole.size(), whole.createReadStream().byteLength], [10, 10]);
    await whole.close();
  });

  test("a closed member's EBADF comes through, and only for its own bytes", async () => {
    const { slicer, root } = await kind.make(TEN);
    const whole = await concat([HEADER, slicer]);
    await root.close();
    await assert.rejects(collect(whole.createReadStream()), { code: 'EBADF' });
    sameBytes(await whole.bytes({ end: HEADER.length }), HEADER);
    await assert.rejects(concat([slicer]), { code: 'EBADF' });
    await whole.close();
    assert.equal(slicer.refCount, 0);
  });
});

forEachWritableKind((kind) => {
  for (const { name, open, buffers = 0, isCall } of sampleFor(kind, READERS)) {
    if (isCall) continue;
    test(`${name} sees a completed write through a member`, async () => {
      const data = Buffer.from(NOISE.subarray(0, 5 * MiB));
      const { slicer } = await kind.make(data);
      // The member's positions differ from the whole's, in both directions.
      const whole = await concat([data.subarray(0, 9), slicer.slice(MiB), slicer.slice(0, MiB)]);
      const reading = open(whole);
      const pieces = [];
      let taken = 0;
      while (taken < 600 * KiB) taken += pieces[pieces.push(await reading.next()) - 1].length;
      await turn().then(() => until(() => whole.pend.pending === 0));
      const at = MiB + taken + buffers;
      await slicer.write(data.fill('news', at, at + 4), at, 4, at);
      pieces.push((await drain(reading)).bytes);
      const expected = [NOISE.subarray(0, 9), data.subarray(MiB), data.subarray(0, MiB)];
      sameBytes(Buffer.concat(pieces), Buffer.concat(expected));
      await whole.close();
    });
  }
});

for (const { name, open, step, isCall } of READERS) {
  describe(name, () => {
    const data = NOISE.subarray(0, Math.max(3.5 * step, 600 * KiB));

    test('fails at a member that has become shorter, and shifts no later bytes', async () => {
      const { slicer, path } = onFd(data);
      const whole = await concat([HEADER, slicer, onFd(FOOTER).slicer]);
      fs.truncateSync(path, data.length - 1);
      for (const exact of [undefined, false]) {
        const { bytes, code } = await drain(open(whole, { exact }));
        assert.equal(code, 'EPARTIALREAD');
        isPrefix(bytes, framed(data));
      }
      const footer = await drain(open(whole, { start: HEADER.length + data.length }));
      sameBytes(footer.bytes, Buffer.from(FOOTER));
    });

    test('reads no more of a member that has grown', async () => {
      const { slicer, path } = onFd(data);
      const whole = await concat([HEADER, slicer, FOOTER]);
      fs.appendFileSync(path, 'more');
      sameBytes((await drain(open(whole))).bytes, framed(data));
    });

    test("fails with a member's ECHANGED before its last bytes", async () => {
      const { slicer, path } = onFd(data, { detectChanges: true });
      const reading = open(await concat([HEADER, slicer, FOOTER]));
      const before = await drain(reading, isCall ? 0 : 1);
      fs.utimesSync(path, 1000, 1000);
      const { bytes, code } = await drain(reading);
      // A small size reads all of this data as one block.
      if (step < KiB) return sameBytes(Buffer.concat([before.bytes, bytes]), framed(data));
      assert.equal(code, 'ECHANGED');
      assert.ok(before.bytes.length + bytes.length < HEADER.length + data.length);
    });
  });
}

test("a member's ECHANGED is noticed even if a stream could have prefetched all the rest", async () => {
  // One range ends within the member, and the other goes past the member's end.
  for (const end of [MiB, 3 * MiB]) {
    const { slicer, path } = onFd(NOISE.subarray(0, 2 * MiB), { detectChanges: true });
    const whole = await concat([slicer, onFd(NOISE.subarray(0, MiB)).slicer]);
    const reader = whole.readableWebStream({ end }).getReader();
    const lastChunk = Math.min(end, 2 * MiB) - 64 * KiB;
    for (let taken = 0; taken < lastChunk; ) taken += (await reader.read()).value.length;
    await until(() => whole.pend.pending === 0);
    fs.utimesSync(path, 1000, 1000);
    await assert.rejects(reader.read(), { code: 'ECHANGED' });
  }
});

test('a part counts with its own length, so one that is short already fails to read', async () => {
  const whole = await concat([createFromBuffer(HEADER).slice(0, 20, { exact: true }), FOOTER]);
  assert.equal(await whole.size(), 20 + FOOTER.length);
  await assert.rejects(whole.bytes(), { code: 'EPARTIALREAD' });
});

test('no members, or only empty ones, are empty data', async () => {
  for (const members of [[], [Buffer.alloc(0), onFd('').slicer]]) {
    const whole = await concat(members);
    assert.deepEqual([await whole.size(), await whole.split(4)], [0, []]);
    for (const { open } of READERS) assert.ok((await drain(open(whole))).ended);
  }
});

test('the members are not copied, but the list is', async () => {
  const members = [Buffer.from('ab'), Buffer.from('cd')];
  const joining = concat(members);
  members.pop().fill('x');
  assert.equal(String(await (await joining).bytes()), 'abxx');
  assert.match(inspect(await joining), /^ConcatSlicer \{ size: 4, /);
});

test('a stream over many small members gives whole chunks, and yields to the event loop', async () => {
  const data = NOISE.subarray(0, 20_000);
  const whole = await concat(Array.from(data, (byte) => Uint8Array.of(byte)));
  const reading = whole.createReadStream({ highWaterMark: MiB }).toArray();
  assert.ok(await isPending(reading));
  assert.deepEqual(await reading, [data]);
});

describe('references', () => {
  for (const way of ['close()', 'autoClose']) {
    test(`one is held on each member from the call until ${way}, which closes no member`, async () => {
      const members = [onFd(TEN).slicer, createFromBuffer(HEADER), onFd(TEN).slicer.slice(2)];
      const counts = () => members.map((member) => member.refCount);
      const joining = concat(members, { autoClose: way === 'autoClose' });
      assert.deepEqual(counts(), [1, 1, 1]);
      const whole = await joining;
      const [stream, closed] = [whole.createReadStream(), event(whole, 'close')];
      assert.deepEqual(counts(), [1, 1, 1]);
      await collect(stream);
      if (way === 'close()') await whole.close();
      await closed;
      await whole.close();
      assert.deepEqual(counts(), [0, 0, 0]);
      assert.deepEqual(await Promise.all(members.map((member) => member.size())), [10, 8, 8]);
    });
  }

  test('all are given back if a member fails to be measured', async () => {
    const members = [createFromBuffer(HEADER), onFd(TEN).slicer];
    const restore = replace('fstat', (_real, ...args) => setImmediate(args.at(-1), osError('EIO')));
    await assert.rejects(concat(members), { code: 'EIO' });
    restore();
    assert.deepEqual([members[0].refCount, members[1].refCount], [0, 0]);
  });

  test('bad arguments take none, and so close no autoClose member', async () => {
    const { slicer } = onFd(TEN, { autoClose: true });
    const TYPE = 'ERR_INVALID_ARG_TYPE';
    for (const [args, code, message] of [
      [[slicer], TYPE, /"sources" must be an array/],
      [[HEADER], TYPE, /"sources" must be an array/],
      [[[slicer, 'text']], TYPE, /"sources\[1\]"/],
      [[[slicer, Promise.resolve(slicer)]], TYPE, /"sources\[1\]".*Promise/],
      [[Object.assign([slicer], { length: 2 })], TYPE, /"sources\[1\]"/],
      [[[slicer], slicer.fd], TYPE, /"options"/],
      [[[slicer], { detectChanges: true }], 'ENOTSUP', /each member/],
    ]) {
      await assert.rejects(concat(...args), { code, message });
    }
    assert.deepEqual([slicer.refCount, await slicer.size()], [0, 10]);
  });
});

test('members whose sizes add up to more than a safe integer are refused', async () => {
  const huge = createFromBuffer(HEADER).slice(0, 2 ** 52, { exact: true });
  await assert.rejects(concat([huge, huge]), { code: 'ERR_OUT_OF_RANGE' });
  assert.equal(huge.refCount, 0);
});

test('createFromBuffer() points to concat() when it is given an array', () => {
  const refusal = { code: 'ERR_INVALID_ARG_TYPE', message: /use concat\(\)/ };
  assert.throws(() => createFromBuffer([HEADER, FOOTER]), refusal);
});

describe("a member's queue and prefetching", () => {
  test("a read waits for its turn in the member's queue, and holds up no other member", async () => {
    const { slicer } = onFd(TEN);
    const whole = await concat([slicer, HEADER]);
    const writes = gate('write');
    const writing = slicer.write(Buffer.from('ab'), 0, 2, 0);
    const reading = whole.bytes({ end: 4 });
    sameBytes(await whole.bytes({ start: 10 }), HEADER);
    assert.ok(await isPending(reading));
    writes.open();
    assert.deepEqual([String(await reading), (await writing).bytesWritten], ['ab23', 2]);
  });

  test("a stream that is destroyed doesn't wait for a prefetch in a member's blocked queue", async () => {
    const { slicer } = onFd(NOISE);
    const whole = await concat([slicer]);
    const reader = whole.readableWebStream().getReader();
    for (let steps = 0; steps < 8; steps++) await reader.read();
    await until(() => whole.pend.pending === 0);
    const release = slicer.pend.hold();
    defer(release);
    while (whole.pend.pending === 0) await Promise.race([reader.read(), turn()]);
    await reader.cancel();
    assert.equal(whole.refCount, 0);
  });

  test('a stream over files makes about as few reads as one over a single file', async () => {
    const readsOf = async (slicer) => {
      const { calls } = spy('read');
      sameBytes(await collect(slicer.createReadStream()), NOISE);
      return calls.length;
    };
    const pieces = await createFromBuffer(NOISE).split(2 * MiB + 1);
    const files = await Promise.all(pieces.map(async (piece) => onFd(await piece.bytes()).slicer));
    const single = await readsOf(onFd(NOISE).slicer);
    assert.ok((await readsOf(await concat(files))) <= single + files.length);
  });

  test('a remote member is fetched in a few calls, once, and not past the range', async () => {
    const members = [0, 1].map(() => remote(NOISE, { concurrency: 4 }));
    const file = onFd(NOISE.subarray(0, MiB)).slicer;
    const whole = await concat([file, ...members.map(({ slicer }) => slicer)]);
    const bytes = await collect(whole.createReadStream({ start: 5, end: 13 * MiB }));
    const expected = [NOISE.subarray(5, MiB), NOISE, NOISE.subarray(0, 4 * MiB)];
    sameBytes(bytes, Buffer.concat(expected));
    const asked = members.map(({ calls }) => calls.reduce((sum, { length }) => sum + length, 0));
    assert.deepEqual(asked, [8 * MiB, 4 * MiB]);
    assert.ok(members.every(({ calls }) => calls.length < 32));
  });

  testIf(isNode)('a stream keeps no bytes of the remote members that it has passed', async () => {
    // A member's own cache would keep some bytes, as it does without concat().
    const options = { concurrency: 4, readAhead: false };
    const make = () => remote(NOISE.subarray(0, 2 * MiB), options, (bytes) => Buffer.from(bytes));
    const whole = await concat(Array.from({ length: 8 }, () => make().slicer));
    const before = await heldBytes();
    await event(whole.createReadStream().resume(), 'close');
    const held = (await heldBytes()) - before;
    assert.ok(held < MiB, `${held / KiB} KiB`);
    await whole.close();
  });

  const STOPS = {
    'destroy()': (stream) => stream.destroy(),
    'a seek to the next member': (stream) => stream.seek(MiB + NOISE.length),
    'a seek to the member before': (stream) => stream.seek(0),
  };
  for (const [way, stop] of Object.entries(STOPS)) {
    test(`${way} aborts the calls that a remote member has made ahead`, async () => {
      const firstOnly = (bytes, position) => (position < MiB ? bytes : new Promise(() => {}));
      const { slicer, calls } = remote(NOISE, { concurrency: 4 }, firstOnly);
      const stream = new SeekStream(await concat([NOISE.subarray(0, MiB), slicer, FOOTER]));
      stream.seek(MiB);
      const waiting = () => calls.filter(({ position }) => position >= MiB);
      while (waiting().length === 0) await turn(stream.read());
      await turn();
      stop(stream);
      await until(() => waiting().every(({ signal }) => signal.aborted));
      stream.destroy();
    });
  }

  test("moving a stream's whole range to another member aborts them too", async () => {
    const firstOnly = (bytes, position) => (position < MiB ? bytes : new Promise(() => {}));
    const { slicer, calls } = remote(NOISE, { concurrency: 4 }, firstOnly);
    const stream = (await concat([slicer, NOISE])).createReadStream({ end: NOISE.length });
    const waiting = () => calls.filter(({ position }) => position >= MiB);
    while (waiting().length === 0) await turn(stream.read());
    // As many bytes are left as before, so the remote member can't tell that the stream has moved.
    stream.pos += NOISE.length;
    stream.endOffset += NOISE.length;
    await collect(stream);
    await until(() => waiting().every(({ signal }) => signal.aborted));
  });

  testIf(!isWindows)("a slow URL's bytes arrive before a whole chunk has", async () => {
    const data = NOISE.subarray(0, 2 * MiB);
    const server = await serveRanges(data);
    // Each body stalls after its first 100 bytes, except the opening's.
    let isOpen = false;
    async function stalling(...args) {
      const response = await fetch(...args);
      if (!isOpen) return response;
      const first = Buffer.from(await response.arrayBuffer()).subarray(0, 100);
      const body = new ReadableStream({ start: (controller) => controller.enqueue(first) });
      return new Response(body, response);
    }
    const member = await openUrl(server.url, { fetch: stalling });
    defer(() => member.close());
    isOpen = true;
    const stream = (await concat([HEADER, member])).createReadStream();
    sameBytes(await event(stream, 'data'), Buffer.concat([HEADER, data.subarray(0, 100)]));
    await event(stream.destroy(), 'close');
  });
});
