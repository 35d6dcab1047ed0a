import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { PassThrough, Readable, Writable } from 'node:stream';
import ReadStream from 'fd-slicer-next/seek';
import { dice, MiB, noise, sameBytes, tempDir, tempFile } from '../support/data.js';
import { fdsOn, openFd } from '../support/descriptors.js';
import { called, collect, event, flow, lifeOf, turn, until } from '../support/events.js';
import { afterTurn, gate, limitReads, osError, replace, spy } from '../support/fs-double.js';
import { forEachKind, onFd } from '../support/kinds.js';
import { output, script } from '../support/programs.js';

const require = createRequire(import.meta.url);
const TEN = '0123456789';

/** `read(n)`, waiting if need be. `null` at the end. */
function take(stream, n) {
  return new Promise((resolve) => {
    const finish = (chunk) => {
      stream.off('readable', attempt).off('end', ended);
      resolve(chunk);
    };
    const ended = () => finish(null);
    const attempt = () => {
      const chunk = stream.read(n);
      if (chunk !== null) finish(chunk);
    };
    if (stream.readableEnded) return ended();
    stream.on('readable', attempt).on('end', ended);
    attempt();
  });
}

test('reads from start to an inclusive end, with the events of fs.ReadStream', async () => {
  const path = tempFile(TEN);
  const stream = new ReadStream(path, { start: 2, end: 6 });
  assert.deepEqual([stream.path, stream.fd, stream.readPos, stream.pending], [path, null, 2, true]);
  const life = lifeOf(stream);
  assert.equal(await event(stream, 'open'), stream.fd);
  assert.equal(String(await collect(stream)), '23456');
  assert.deepEqual(
    [await life, stream.fd, stream.filePos, fdsOn(path)],
    [['end', 'close'], null, 7, []],
  );
});

test('a seek outside the range, or on a stream that failed, throws', async () => {
  const stream = new ReadStream(tempFile(TEN), { start: 2, end: 6 });
  for (const at of [1, 7, Number.NaN])
    assert.throws(() => stream.seek(at), { code: 'ERR_OUT_OF_RANGE' });
  assert.throws(() => stream.seek('3'), { code: 'ERR_INVALID_ARG_TYPE' });
  stream.seek(6);
  assert.equal(String(await take(stream, 1)), '6');
  assert.deepEqual(await called(stream, 'close'), [null]);
  const failed = new ReadStream(join(tempDir(), 'missing'));
  await event(failed, 'error');
  assert.throws(() => failed.seek(3), { code: 'ERR_STREAM_DESTROYED' });
  assert.throws(() => new ReadStream(5), { code: 'ERR_INVALID_ARG_TYPE' });
  assert.throws(() => new ReadStream('x', { start: 3, end: 1 }), { code: 'ERR_OUT_OF_RANGE' });
});

test('a missing file, a directory and an aborted signal are errors', async () => {
  const aborted = new ReadStream(tempFile(TEN), { signal: AbortSignal.abort() });
  assert.deepEqual(await lifeOf(aborted), ['ABORT_ERR', 'close']);
  assert.deepEqual(await lifeOf(new ReadStream(join(tempDir(), 'no'))), ['ENOENT', 'close']);
  assert.deepEqual(await lifeOf(new ReadStream(tempDir())), ['EISDIR', 'close']);
});

/** For a test that must act before the end of the file is known. Deno's reads can answer sooner. */
const slowDownReads = () => replace('read', afterTurn);

test('a seek forward within the buffer does no I/O', async () => {
  slowDownReads();
  const stream = new ReadStream(tempFile(TEN));
  await take(stream, 1);
  const { calls } = spy('read');
  stream.seek(7);
  assert.deepEqual([stream.readPos, stream.filePos, String(stream.read(2))], [7, 10, '78']);
  assert.deepEqual([String(await collect(stream)), calls], ['9', []]);
});

test("a loop of read() that waits for 'readable' is woken at the end", async () => {
  slowDownReads();
  const stream = new ReadStream(tempFile(TEN));
  const next = async () => stream.read() ?? event(stream, 'readable').then(() => stream.read());
  assert.deepEqual([String(await next()), await next()], [TEN, null]);
  await event(stream, 'close');
});

test('starts reading at once, and open() calls back', async () => {
  const stream = new ReadStream(tempFile(TEN));
  assert.deepEqual(await called(stream, 'open'), [null, stream.fd]);
  await until(() => stream.filePos === 10);
  assert.equal(String(stream.read(4)), '0123');
  await called(stream, 'close');
  replace('read', (_real, ...args) => args.at(-1)(osError('EIO')));
  assert.deepEqual(await lifeOf(new ReadStream(tempFile(TEN))), ['EIO', 'close']);
});

test('a seek reads again after close(), and after a loop that broke off', async () => {
  const path = tempFile(TEN);
  const stream = new ReadStream(path, { highWaterMark: 2 }).on('error', assert.fail);
  await called(stream, 'close');
  stream.seek(3);
  for await (const chunk of stream) {
    assert.match(String(chunk), /^34/);
    break;
  }
  stream.seek(6);
  assert.equal(String(await collect(stream)), '6789');
  await until(() => stream.closed);
  assert.deepEqual(fdsOn(path), []);
});

test("rewinding at each 'end' is done with an empty file", async () => {
  const stream = new ReadStream(tempFile());
  stream.on('end', () => stream.seek(0));
  assert.deepEqual(await lifeOf(stream.resume()), ['end', 'close']);
});

test('form-data learns its length', async () => {
  const form = new (require('form-data'))();
  form.append('file', new ReadStream(tempFile(TEN), { start: 2 }));
  const [error, length] = await called(form, 'getLength');
  const body = await collect(form.pipe(new PassThrough()));
  assert.deepEqual([error, length], [null, body.length]);
  assert.match(String(body), /\r\n23456789\r\n/);
});

test('open() after close() and a seek fills the buffer with no consumer', async () => {
  const stream = new ReadStream(tempFile(TEN), { highWaterMark: 3 });
  await called(stream, 'close');
  stream.seek(5);
  const reads = gate('read');
  stream.open();
  await reads.reached;
  reads.open();
  assert.equal(String(await collect(stream)), '56789');
});

test('a seek during a read yields no stale bytes', async () => {
  const stream = new ReadStream(tempFile(TEN), { highWaterMark: 3 });
  const reads = gate('read');
  const chunks = flow(stream);
  await reads.reached;
  stream.seek(5);
  reads.open();
  assert.deepEqual((await chunks).map(String), ['567', '89']);
});

test("a seek from the last 'data' cancels the end", async () => {
  const stream = new ReadStream(tempFile(TEN));
  const life = lifeOf(stream);
  await event(stream, 'readable');
  await turn();
  stream.once('data', () => stream.seek(8));
  assert.deepEqual((await flow(stream.resume())).map(String), [TEN, '89']);
  assert.deepEqual(await life, ['end', 'close']);
});

const MOMENTS = {
  "in 'end'": (stream, seek) => stream.once('end', seek),
  "just after 'end'": (stream, seek) => event(stream, 'end').then(seek),
  'while the fd closes': (stream, seek) =>
    until(() => stream.readableEnded && stream.pending).then(seek),
  "in 'close'": (stream, seek) => stream.once('close', seek),
  "well after 'close'": (stream, seek) => event(stream, 'close').then(turn).then(seek),
};
for (const [moment, when] of Object.entries(MOMENTS)) {
  test(`a seek ${moment} reads again`, async () => {
    const path = tempFile(TEN);
    const stream = new ReadStream(path, 'utf8');
    let text = '';
    stream.on('data', (chunk) => {
      text += chunk;
    });
    await new Promise((resolve) => when(stream, () => resolve(stream.seek(7))));
    await until(() => text.length > 10 && stream.closed);
    assert.deepEqual([text, fdsOn(path)], [`${TEN}789`, []]);
  });
}

test('can be iterated again after a seek, and reopening does not truncate', async () => {
  const path = join(tempDir(), 'new');
  const stream = new ReadStream(path, { flags: 'w+' });
  assert.equal(String(await collect(stream)), '');
  await until(() => stream.closed);
  fs.writeFileSync(path, TEN);
  stream.seek(4);
  assert.equal(String(await collect(stream)), '456789');
});

test('a given fd is closed only with autoClose or close()', async () => {
  const path = tempFile(TEN);
  const fd = openFd(path);
  const kept = new ReadStream(null, { fd, autoClose: false });
  await flow(kept);
  await event(kept.destroy(), 'close');
  assert.deepEqual(fdsOn(path), [fd]);
  await called(kept, 'close');
  assert.deepEqual(fdsOn(path), []);

  const closing = new ReadStream(null, { fd: openFd(path) });
  await event(closing.resume(), 'close');
  assert.deepEqual(fdsOn(path), []);
  closing.seek(0);
  assert.deepEqual(await lifeOf(closing), ['EBADF', 'close']);
});

test('destroy() while it opens or reads leaks no fd', async () => {
  const path = tempFile(noise(MiB));
  await event(new ReadStream(path).destroy(), 'close');
  const stream = new ReadStream(path);
  await event(
    stream.once('data', () => stream.destroy()),
    'close',
  );
  assert.deepEqual(fdsOn(path), []);
});

test('cancelling it through toWeb throws nothing and leaks no fd', async () => {
  const path = tempFile(noise(3 * MiB));
  const stream = new ReadStream(path);
  const closed = event(stream, 'close');
  const reader = Readable.toWeb(stream).getReader();
  // Node 18's toWeb runs to the end instead, and throws on any stream cancelled before its 'close'.
  await until(() => stream.readableLength > 0 || stream.closed);
  await reader.read();
  await reader.cancel();
  await closed;
  assert.deepEqual(fdsOn(path), []);
});

test('a seek while a pipe is backed up goes on from there', async () => {
  const data = noise(5000);
  const stream = new ReadStream(tempFile(data), { highWaterMark: 500 });
  const chunks = [];
  let letGo;
  const write = (chunk, _encoding, done) => {
    if (chunks.push(chunk) === 2) letGo = done;
    else setImmediate(done);
  };
  const sink = stream.pipe(new Writable({ highWaterMark: 1, write }));
  await until(() => letGo && stream.readableLength > 0);
  const reached = stream.readPos;
  stream.seek(10);
  letGo();
  await event(sink, 'finish');
  sameBytes(Buffer.concat(chunks), Buffer.concat([data.subarray(0, reached), data.subarray(10)]));
});

test('readPos follows unshift() and setEncoding()', async () => {
  const stream = new ReadStream(tempFile('a€b€c'));
  stream.unshift((await take(stream, 4)).subarray(1));
  assert.equal(stream.readPos, 1);
  stream.setEncoding('utf8');
  assert.deepEqual([await take(stream, 3), stream.readPos], ['€b€', 8]);
  stream.unshift('€', 'utf8');
  assert.equal(stream.readPos, 5);
  assert.deepEqual([await take(stream, 2), stream.readPos], ['€c', 9]);
  await called(stream, 'close');
});

forEachKind(({ make, isFile, isReader }) => {
  test('many seeking readers share a slicer', async () => {
    const { slicer } = await make(TEN);
    const streams = [1, 8].map((at) => {
      const stream = new ReadStream(slicer, { highWaterMark: 2 });
      stream.seek(at);
      return stream;
    });
    assert.equal(slicer.refCount, isFile || isReader ? 2 : 0);
    const closed = Promise.all(streams.map((stream) => event(stream, 'close')));
    assert.deepEqual((await Promise.all(streams.map(collect))).map(String), ['123456789', '89']);
    await closed;
    assert.deepEqual([slicer.refCount, await slicer.size()], [0, 10]);
  });
});

test('however it stops, it releases a slicer and leaves it open', async () => {
  const { slicer } = onFd(TEN);
  const STOPS = [
    (stream) => stream.resume(),
    (stream) => stream.close(),
    (stream) => stream.destroy(),
    (stream) => stream.destroy(new Error('stop')),
  ];
  for (const stop of STOPS) {
    const stream = new ReadStream(slicer);
    stop(stream);
    await lifeOf(stream);
    assert.deepEqual([slicer.refCount, String(await slicer.bytes())], [0, TEN]);
  }
});

test('read(n) with an encoding leaves the chunks after it as they were', async () => {
  const stream = new ReadStream(tempFile(TEN), { encoding: 'latin1', highWaterMark: 16 });
  limitReads(() => 2);
  await until(() => stream.filePos === 10);
  assert.deepEqual([stream.read(5), ...(await flow(stream))], ['01234', '5', '67', '89']);
});

test("a 'data' listener that throws does not stall it", async () => {
  const child = script(
    `import ReadStream from 'fd-slicer-next/seek';
    process.on('uncaughtException', (error) => process.stdout.write(error.message));
    new ReadStream(process.argv[2], { highWaterMark: 4 })
      .on('data', (chunk) => { throw new Error(chunk); })
      .on('close', () => console.log(' closed'));`,
    { args: [tempFile(TEN)] },
  );
  assert.equal(await output(child), `${TEN} closed`);
});

const TEXT = Buffer.concat([Buffer.from('añ€😀\uFFFDz'.repeat(12)), noise(150)]);

/** Where reading `units` of text from `origin` ends, by decoding ever longer prefixes. */
function positionAfter(origin, text, encoding) {
  const all = TEXT.toString(encoding ?? 'latin1', origin);
  if (text === all) return encoding === 'utf16le' || text ? undefined : origin;
  if (encoding === 'base64') return origin + Buffer.byteLength(text, 'base64');
  const whole = encoding === 'utf8' ? text.replace(/[\ud800-\udbff]$/, '') : text;
  let end = origin;
  for (let at = origin; at <= TEXT.length; at += encoding === 'utf16le' ? 2 : 1) {
    if (whole.startsWith(TEXT.toString(encoding ?? 'latin1', origin, at))) end = at;
  }
  return end;
}

for (const encoding of [undefined, 'utf8', 'utf16le', 'latin1', 'hex', 'base64']) {
  test(`random seeks, read(n) and flowing match a model, encoding ${encoding}`, async () => {
    const path = tempFile(TEXT);
    let roll;
    limitReads(() => 1 + roll(40));
    for (let seed = 0; seed < 40; seed++) {
      roll = dice(seed);
      const stream = new ReadStream(path, { encoding, highWaterMark: 1 + roll(64) });
      let [origin, text] = [0, ''];
      const all = () => TEXT.toString(encoding ?? 'latin1', origin);
      const check = (chunk) => {
        text += encoding ? chunk : chunk.toString('latin1');
        assert.ok(all().startsWith(text), `seed ${seed}: wrong data`);
        const expected = positionAfter(origin, text, encoding);
        // The odd byte that UTF-16 drops may or may not have been passed yet.
        if (expected === undefined)
          assert.ok(TEXT.length - stream.readPos <= (encoding === 'utf16le'));
        else assert.equal(stream.readPos, expected, `seed ${seed}`);
      };
      const seek = () => {
        origin = roll(2) ? roll(TEXT.length + 5) : Math.min(TEXT.length, stream.readPos + roll(9));
        text = '';
        stream.seek(origin);
        assert.equal(stream.readPos, origin);
      };
      const flowFor = (count) =>
        new Promise((resolve, reject) => {
          const stop = () => resolve(stream.off('data', onData).off('end', stop).pause());
          const onData = (chunk) => {
            try {
              check(chunk);
              if (roll(4) === 0) seek();
              if (--count === 0) stop();
            } catch (error) {
              reject(error);
            }
          };
          if (stream.readableEnded) stop();
          else stream.on('data', onData).on('end', stop).resume();
        });
      for (let step = 0; step < 25; step++) {
        const action = roll(5);
        if (action < 2) seek();
        else if (action === 2) await turn().then(() => flowFor(1 + roll(5)));
        else if (action === 3) await turn();
        else {
          const chunk = await take(stream, 1 + roll(50));
          if (chunk !== null) check(chunk);
        }
        if (stream.readableEnded) assert.equal(text, all(), `seed ${seed}: ended early`);
      }
      await called(stream, 'close');
      assert.deepEqual(fdsOn(path), []);
    }
  });
}
