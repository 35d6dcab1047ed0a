import assert from 'node:assert/strict';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createFromFd } from 'fd-slicer-next';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { openFd } from '../support/descriptors.js';
import { called, event, lifeOf, turn } from '../support/events.js';
import { gate, limitWrites, osError, replace, spy } from '../support/fs-double.js';
import { forEachWritableKind, onFd } from '../support/kinds.js';
import { output, script, testOnLinux } from '../support/programs.js';

const DOTS = '..........';

function progressOf(stream) {
  const seen = [];
  stream.on('progress', () => seen.push(stream.bytesWritten));
  return seen;
}

forEachWritableKind(({ make, isFile, bounded }) => {
  const CASES = [
    ['fills its range exactly', { start: 2, end: 6 }, ['ab', 'cd'], '..abcd....', [2, 4], 'finish'],
    ['rounds bounds down', { start: 1.9, end: 3.9 }, ['ab', 'c'], '.ab.......', [2], 'ETOOBIG'],
    ['takes numeric strings', { start: '1', end: '3' }, ['ab'], '.ab.......', [2], 'finish'],
    [
      'refuses the crossing chunk',
      { end: 5 },
      ['a', 'bc', 'def', 'g'],
      'abc.......',
      [1, 3],
      'ETOOBIG',
    ],
    ['refuses a first chunk', { end: 2 }, ['abc'], DOTS, [], 'ETOOBIG'],
    ['takes an end of 0 as a limit', { end: 0 }, ['a'], DOTS, [], 'ETOOBIG'],
    ['takes a negative end as a limit', { end: -5 }, ['a'], DOTS, [], 'ETOOBIG'],
    [
      'takes an end of NaN as no limit',
      { end: Number.NaN },
      ['ab', 'c'],
      'abc.......',
      [2, 3],
      'finish',
    ],
    ['finishes with nothing written', { end: -5 }, [], DOTS, [], 'finish'],
    ['reports an empty chunk', {}, ['a', '', 'b'], 'ab........', [1, 1, 2], 'finish'],
    ['counts strings in bytes', { decodeStrings: false }, ['é', '€'], 'é€.....', [2, 5], 'finish'],
    ['limits strings in bytes', { decodeStrings: false, end: 2 }, ['€'], DOTS, [], 'ETOOBIG'],
    ['uses defaultEncoding', { defaultEncoding: 'hex' }, ['61'], 'a.........', [1], 'finish'],
    [
      'refuses other objects',
      { objectMode: true },
      ['a', {}],
      'a.........',
      [1],
      'ERR_INVALID_ARG_TYPE',
    ],
  ];
  for (const [name, options, chunks, expected, progress, outcome] of CASES) {
    for (const batched of [false, true]) {
      test(`${name}${batched ? ', in one batch' : ''}`, async () => {
        const { slicer, stored } = await make(DOTS);
        const stream = slicer.createWriteStream(options);
        const [life, seen] = [lifeOf(stream), progressOf(stream)];
        const succeeded = [];
        if (batched) stream.cork();
        for (const chunk of chunks) stream.write(chunk, (error) => succeeded.push(!error));
        stream.end();
        assert.deepEqual(await life, [outcome, 'close']);
        assert.deepEqual([String(stored()), seen, slicer.refCount], [expected, progress, 0]);
        assert.equal(stream.pos, stream.start + stream.bytesWritten);
        assert.equal(succeeded.length, chunks.length);
        assert.equal(succeeded.filter(Boolean).length, progress.length);
      });
    }
  }

  test("has start, endOffset, pos, bytesWritten, and fd-slicer's message", async () => {
    const { slicer } = await make(DOTS);
    const stream = slicer.createWriteStream({ start: 2, end: 3 });
    assert.deepEqual(
      [stream.start, stream.endOffset, stream.pos, stream.bytesWritten],
      [2, 3, 2, 0],
    );
    assert.equal((await event(stream.end('ab'), 'error')).message, 'maximum file length exceeded');
    assert.equal(slicer.createWriteStream().destroy().endOffset, bounded ? 10 : Infinity);
  });

  if (bounded) {
    test('the length of the data is a limit too', async () => {
      const { slicer, stored } = await make('1234');
      const stream = slicer.createWriteStream({ end: 100 }).end(DOTS);
      assert.deepEqual(await lifeOf(stream), ['ETOOBIG', 'close']);
      assert.equal(String(stored()), '1234');
    });

    test('and is one with an end of NaN, for each chunk of a batch', async () => {
      const { slicer, stored } = await make('1234');
      const stream = slicer.createWriteStream({ end: Number.NaN });
      stream.cork();
      stream.write('abc');
      assert.deepEqual(await lifeOf(stream.end('de')), ['ETOOBIG', 'close']);
      assert.equal(String(stored()), 'abc4');
    });
  }

  test('parallel pipelines fill their own ranges', async () => {
    const data = noise(4 * MiB);
    const { slicer, stored } = await make(Buffer.alloc(data.length));
    const copy = (start) => {
      const pieces = Array.from({ length: 256 }, (_, i) => start + i * 4 * KiB);
      const source = Readable.from(pieces.map((at) => data.subarray(at, at + 4 * KiB)));
      return pipeline(source, slicer.createWriteStream({ start, end: start + MiB }));
    };
    await Promise.all([3, 1, 0, 2].map((index) => copy(index * MiB)));
    sameBytes(stored(), data);
  });

  test('a caller may refill a chunk of any size once its write has called back', async () => {
    for (const size of [1, KiB, 64 * KiB]) {
      const data = noise(40 * size);
      const { slicer, stored } = await make(Buffer.alloc(data.length));
      const stream = slicer.createWriteStream();
      let at = 0;
      const refill = async () => {
        for (const memory = Buffer.alloc(size); at < data.length; memory.fill(0)) {
          at += data.copy(memory, 0, at);
          await called(stream, 'write', memory);
        }
      };
      // Several at once, so that chunks wait and go out in batches.
      await Promise.all([refill(), refill(), refill(), refill()]);
      await event(stream.end(), 'finish');
      sameBytes(stored(), data);
    }
  });

  test('a caller may refill a chunk of the highWaterMark as soon as backpressure lets it', async () => {
    const data = noise(64 * 64 * KiB);
    const { slicer, stored } = await make(Buffer.alloc(data.length));
    const stream = slicer.createWriteStream();
    assert.equal(stream.writableHighWaterMark, new Writable().writableHighWaterMark);
    const memory = Buffer.alloc(64 * KiB);
    for (let at = 0; at < data.length; at += memory.length) {
      data.copy(memory, 0, at);
      if (!stream.write(memory)) await event(stream, 'drain');
    }
    await event(stream.end(), 'finish');
    sameBytes(stored(), data);
  });

  test("a write after 'finish' gives its callback an error", async () => {
    const stream = (await make(DOTS)).slicer.createWriteStream().end('abc');
    await event(stream, 'close');
    assert.equal((await called(stream, 'write', 'lost'))[0].code, 'ERR_STREAM_WRITE_AFTER_END');
  });

  test('a write from the callback of a failed end() is answered', async () => {
    const stream = (await make(DOTS)).slicer.createWriteStream({ end: 0 }).on('error', () => {});
    const error = await new Promise((resolve) => stream.end('a', () => stream.write('b', resolve)));
    assert.ok(error instanceof Error);
  });

  test('each callback of a batch sees its own count, and may write more', async () => {
    const { slicer, stored } = await make(DOTS);
    const stream = slicer.createWriteStream();
    const seen = [];
    stream.cork();
    stream.write('a', () => seen.push(stream.bytesWritten));
    stream.write('b', () => seen.push(stream.bytesWritten));
    stream.once('progress', () => stream.end('c'));
    stream.uncork();
    await event(stream, 'finish');
    assert.equal(String(stored()), 'abc.......');
    if (isFile) assert.deepEqual(seen, [1, 2]);
  });

  test("an error that the caller gives to destroy() doesn't throw for want of a listener", async () => {
    for (const options of [{}, { captureRejections: true }, { construct: (done) => done() }]) {
      const stream = (await make(DOTS)).slicer.createWriteStream(options);
      await event(stream.destroy(new Error('mine')), 'close');
      assert.equal(stream.errored.message, 'mine');
    }
  });

  test('an aborted signal is an AbortError, and releases the reference', async () => {
    const { slicer } = await make(DOTS);
    const stream = slicer.createWriteStream({ signal: AbortSignal.abort() });
    assert.deepEqual([await lifeOf(stream), slicer.refCount], [['ABORT_ERR', 'close'], 0]);
  });

  test('without autoDestroy the reference still goes back', async () => {
    const { slicer } = await make(DOTS);
    await event(slicer.createWriteStream({ autoDestroy: false }).end('a'), 'finish');
    await event(slicer.createWriteStream({ autoDestroy: false, end: 0 }).end('a'), 'error');
    assert.equal(slicer.refCount, 0);
  });

  test("a caller's final hook runs before 'finish'", async () => {
    const final = (done) => done(new Error('from final'));
    const stream = (await make(DOTS)).slicer.createWriteStream({ final, flush: true }).end('a');
    assert.deepEqual(await lifeOf(stream), ['from final', 'close']);
  });

  test("a final hook may wait for the slicer's close(), also if another has begun", async () => {
    for (const flush of [false, true]) {
      for (const pause of [undefined, Promise.resolve.bind(Promise), turn]) {
        for (const begun of [false, true]) {
          const { slicer, root, stored } = await make(DOTS);
          const final = async (done) => {
            if (pause) await pause();
            root.close().then(() => done(), done);
          };
          const life = lifeOf(slicer.createWriteStream({ final, flush }).end('ab'));
          if (begun) await root.close();
          assert.deepEqual([await life, String(stored())], [['finish', 'close'], 'ab........']);
        }
      }
    }
  });

  test('a close() that follows end() waits for the final hook, and answers for it', async () => {
    for (const last of [[], ['ab']]) {
      const { slicer, root } = await make(DOTS);
      const final = (done) => setTimeout(done, 20, osError('FINAL'));
      slicer.createWriteStream({ final }).end(...last);
      await assert.rejects(root.close(), { code: 'FINAL' });
    }
  });

  test('a wrapper around _write sees every chunk, on the stream or on its class', async () => {
    const { slicer, stored } = await make(DOTS);
    for (const onClass of [false, true]) {
      const stream = slicer.createWriteStream();
      const owner = onClass ? Object.getPrototypeOf(stream) : stream;
      const { _write } = owner;
      const seen = [];
      owner._write = function (chunk, ...rest) {
        seen.push(String(chunk));
        _write.call(this, chunk, ...rest);
      };
      defer(() => Object.assign(owner, { _write }));
      for (const digit of '0123456789') stream.write(digit);
      await event(stream.end(), 'finish');
      assert.deepEqual([seen.join(), String(stored())], ['0,1,2,3,4,5,6,7,8,9', '0123456789']);
    }
  });

  test("'finish' comes before the code that awaits a callback which calls end()", async () => {
    const stream = (await make(DOTS)).slicer.createWriteStream();
    const life = lifeOf(stream);
    await new Promise((resolve) =>
      setImmediate(() => stream.write('abc', () => resolve(stream.end()))),
    );
    stream.destroy();
    assert.deepEqual(await life, ['finish', 'close']);
  });

  test("a wrapper around emit sees each 'progress', with no listener", async () => {
    const stream = (await make(DOTS)).slicer.createWriteStream();
    const { emit } = stream;
    const seen = [];
    stream.emit = (name, ...args) => {
      if (name === 'progress') seen.push(stream.bytesWritten);
      return emit.call(stream, name, ...args);
    };
    for (const chunk of 'abc') stream.write(chunk);
    await event(stream.end(), 'finish');
    assert.deepEqual(seen, [1, 2, 3]);
  });

  if (!isFile) return;

  test('short writes are continued', async () => {
    const data = noise(9000);
    const { slicer, stored } = await make(Buffer.alloc(12_000));
    limitWrites(() => 700);
    const stream = slicer.createWriteStream();
    const seen = progressOf(stream);
    for (const at of [0, 3000, 6000]) stream.write(data.subarray(at, at + 3000));
    await event(stream.end(), 'finish');
    assert.equal((await slicer.write(data, 0, 3000, 9000)).bytesWritten, 3000);
    sameBytes(stored(), Buffer.concat([data, data.subarray(0, 3000)]));
    assert.deepEqual(seen, [3000, 6000, 9000]);
  });

  test('a write that makes no progress is an error', async () => {
    const { slicer } = await make(DOTS);
    limitWrites(() => 0);
    assert.deepEqual(await lifeOf(slicer.createWriteStream().end('a')), ['EIO', 'close']);
    await assert.rejects(slicer.write(Buffer.from('a'), 0, 1, 0), { code: 'EIO' });
  });

  test('a batch that fails midway counts the chunks that were written whole', async () => {
    const { slicer } = await make(DOTS);
    let room = 5;
    limitWrites(() => (room-- > 0 ? 1 : 0), 'ENOSPC');
    const stream = slicer.createWriteStream();
    const seen = progressOf(stream);
    stream.cork();
    for (const chunk of ['ab', 'cd', 'ef']) stream.write(chunk);
    assert.deepEqual(
      [await lifeOf(stream.end()), seen],
      [
        ['ENOSPC', 'close'],
        [2, 4],
      ],
    );
  });

  test("an error comes before the slicer's close", async () => {
    replace('close', (_real, _fd, callback) => callback(null));
    for (const autoDestroy of [true, false]) {
      const { slicer } = await make(DOTS, { autoClose: true });
      const seen = [];
      const stream = slicer.createWriteStream({ end: 1, autoDestroy });
      stream.on('error', (error) => seen.push(error.code)).end('ab');
      await event(slicer, 'close');
      assert.deepEqual(seen, ['ETOOBIG']);
    }
  });

  test('destroy() is quiet, drops what is queued, and waits for the write in flight', async () => {
    const { slicer, stored } = await make(DOTS, { autoClose: true });
    const writes = gate('write');
    const { calls } = spy('close');
    const streams = [slicer.createWriteStream(), slicer.createWriteStream({ start: 5 })];
    const lives = streams.map(lifeOf);
    for (const stream of streams) {
      stream.write('ab');
      stream.write('cd');
    }
    for (const stream of streams) stream.destroy();
    await turn();
    assert.deepEqual([calls.length, streams[0].closed], [0, false]);
    writes.open();
    await event(slicer, 'close');
    assert.deepEqual(await Promise.all(lives), [['close'], ['close']]);
    assert.equal(String(stored()), 'ab........');
  });

  test("flush syncs before 'finish', and its failure is an error", async () => {
    const { slicer } = await make(DOTS);
    const { calls } = spy('write', 'fsync');
    await event(slicer.createWriteStream().end('a'), 'finish');
    await event(slicer.createWriteStream({ flush: true }).end('a'), 'finish');
    assert.deepEqual(
      calls.map(({ name }) => name),
      ['write', 'write', 'fsync'],
    );
    replace('fsync', (_real, _fd, callback) => callback(osError('EIO')));
    const stream = slicer.createWriteStream({ flush: true }).end('a');
    assert.deepEqual(await lifeOf(stream), ['EIO', 'close']);
  });
});

test('what is waiting goes out in batches', async () => {
  const data = noise(3000 * 100);
  const { slicer, stored } = onFd('');
  const { calls } = spy('write', 'writev');
  const stream = slicer.createWriteStream();
  const seen = progressOf(stream);
  for (let at = 0; at < data.length; at += 100) stream.write(data.subarray(at, at + 100));
  await event(stream.end(), 'finish');
  sameBytes(stored(), data);
  assert.ok(calls.length <= 4);
  assert.deepEqual(
    seen,
    Array.from({ length: 3000 }, (_, i) => 100 * (i + 1)),
  );
});

test("an exception from 'progress' or a callback in a batch misplaces nothing", async () => {
  const child = script(
    `import fs from 'node:fs';
    import { createFromBuffer, createFromFd } from 'fd-slicer-next';
    let thrown = 0;
    process.on('uncaughtException', () => thrown++);
    const fail = () => { throw new Error(); };
    for (const slicer of [createFromFd(fs.openSync(process.argv[2], 'r+')), createFromBuffer(Buffer.alloc(8))]) {
      const stream = slicer.createWriteStream().once('progress', fail);
      stream.cork();
      for (const chunk of ['AA', 'BB', 'CC']) stream.write(chunk, fail);
      stream.uncork();
      await new Promise((resolve) => stream.end('DD').on('close', resolve));
      console.log(String(await slicer.bytes()), stream.bytesWritten, stream.writableFinished, thrown);
    }`,
    { args: [tempFile()] },
  );
  assert.equal(await output(child), 'AABBCCDD 8 true 4\nAABBCCDD 8 true 8');
});

test("an exception from the callback of end() holds up neither 'finish' nor close()", async () => {
  const child = script(
    `import { createFromBuffer } from 'fd-slicer-next';
    process.on('uncaughtException', ({ message }) => console.log(message));
    const slicer = createFromBuffer(Buffer.alloc(1));
    slicer.createWriteStream().on('finish', () => console.log('finish')).end('a', () => { throw new Error('thrown'); });
    await slicer.close();
    console.log('closed');`,
  );
  assert.deepEqual((await output(child)).split(/\r?\n/).sort(), ['closed', 'finish', 'thrown']);
});

test('a write error that nothing listens for ends the process', async () => {
  const { status, stderr } = await script(
    `import { createFromBuffer } from 'fd-slicer-next';
    createFromBuffer(Buffer.alloc(1)).createWriteStream().end('ab');`,
  ).done;
  assert.equal(status, 1);
  assert.match(stderr, /maximum file length exceeded/);
});

test("the failure of a caller's hook or listener throws for want of a listener", async () => {
  const child = script(
    `import { createFromBuffer } from 'fd-slicer-next';
    process.on('uncaughtException', ({ message }) => console.log(message));
    const slicer = createFromBuffer(Buffer.alloc(1));
    const run = (stream) => new Promise((resolve) => process.once('uncaughtException', resolve) && stream.write('a'));
    await run(slicer.createWriteStream({ construct: (done) => done(new Error('construct')) }));
    await run(slicer.createWriteStream({ construct() { throw new Error('thrown'); } }));
    await run(slicer.createWriteStream({ captureRejections: true }).on('progress', () => Promise.reject(new Error('rejected'))));
    slicer.createWriteStream({ final: (done) => done(new Error('final')) }).end();`,
  );
  assert.equal(await output(child), 'construct\nthrown\nrejected\nfinal');
});

test('only the first end of NaN raises a warning', async () => {
  const child = script(
    `import { createFromBuffer } from 'fd-slicer-next';
    process.on('warning', ({ code, message }) => console.log(code, message.includes("'10mb'")));
    for (const end of [5, null, '10mb', NaN]) createFromBuffer(Buffer.alloc(1)).createWriteStream({ end }).end();`,
  );
  assert.equal(await output(child), 'FD_SLICER_NO_LIMIT true');
});

testOnLinux("a full device is ENOSPC, before the slicer's close", async () => {
  const slicer = createFromFd(openFd('/dev/full', 'w'), { autoClose: true });
  const seen = [];
  slicer
    .createWriteStream()
    .on('error', (error) => seen.push(error.code))
    .end('a');
  await event(slicer, 'close');
  assert.deepEqual(seen, ['ENOSPC']);
});
