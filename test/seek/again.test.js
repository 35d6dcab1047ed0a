// After a seek, a stream behaves as a new stream at that position would, whatever came before.
import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import fs from 'node:fs';
import { addAbortSignal, compose, Duplex, PassThrough, Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import ReadStream from 'fd-slicer-next/seek';
import { tempFile } from '../support/data.js';
import { fdsOn } from '../support/descriptors.js';
import { called, event, lifeOf, turn, until } from '../support/events.js';
import { gate } from '../support/fs-double.js';
import { onFd } from '../support/kinds.js';
import { isLong, isNode, isWindows, testIf } from '../support/programs.js';

const TEN = '0123456789';
const ignore = () => {};
const settle = () => new Promise((resolve) => setTimeout(resolve, 2));

function sink(write = (done) => done()) {
  const stream = new Writable({
    highWaterMark: 1,
    write(chunk, _encoding, done) {
      stream.text += chunk;
      write(done);
    },
  });
  return Object.assign(stream, { text: '' });
}

/** Listens for `name` until the end, and resolves to all that `take` gave. */
async function listen(stream, name, take) {
  let all = '';
  const listener = (chunk) => {
    all += take(chunk);
  };
  await event(stream.on(name, listener), 'end');
  stream.off(name, listener);
  return all;
}

function drain(stream, size) {
  const chunk = stream.read(size);
  return chunk === null ? '' : chunk + drain(stream, size);
}

async function piped(stream, options) {
  const to = stream.pipe(sink(setImmediate), options);
  await (options ? event(stream, 'end').then(() => called(to, 'end')) : event(to, 'finish'));
  return to.text;
}

async function loop(iterable, onChunk = ignore) {
  let all = '';
  for await (const chunk of iterable) {
    all += typeof chunk === 'string' ? chunk : Buffer.from(chunk);
    if ((await onChunk()) === 'break') break;
  }
  return all;
}

/** Each resolves to the text from the stream's position to its end. */
const TO_THE_END = {
  'for await': loop,
  'text()': text,
  'toArray()': async (stream) => (await stream.toArray()).join(''),
  "'data'": (stream) => listen(stream, 'data', String),
  "'readable'": (stream) => listen(stream, 'readable', () => drain(stream)),
  'read(3)': (stream) => listen(stream, 'readable', () => drain(stream, 3)),
  'pipe()': piped,
  'pipe() without end': (stream) => piped(stream, { end: false }),
  async 'pipeline()'(stream) {
    const to = sink(setImmediate);
    await pipeline(stream, to);
    return to.text;
  },
  'pipeline() into a function': (stream) => pipeline(stream, (all) => loop(all)),
  'toWeb()': (stream) => loop(Readable.toWeb(stream)),
  // Deno's takes only bytes.
  'new Response()': (stream) =>
    stream.readableEncoding ? text(stream) : new Response(stream).text(),
};

/** Resolves once `act` has run within a 'data' listener, which is then gone. */
const atFirstChunk = (stream, act) =>
  new Promise((resolve) => stream.once('data', () => resolve(void act())));

const STOPS = {
  ...TO_THE_END,
  'no read at all': ignore,
  'resume()': (stream) => event(stream.resume(), 'end'),
  'finished()': (stream) => finished(stream.resume()),
  'a break': (stream) => loop(stream, () => 'break'),
  'a late break': (stream) => loop(stream, () => settle().then(() => 'break')),
  'a break that spares the stream': (stream) =>
    loop(stream.iterator({ destroyOnReturn: false }), () => 'break'),
  'a throw in a loop': (stream) => assert.rejects(loop(stream, assert.fail)),
  'take(1)': (stream) => stream.take(1).toArray(),
  'close() in a loop': (stream) => loop(stream, () => stream.close()).catch(ignore),
  "one 'data'": (stream) => atFirstChunk(stream, ignore),
  'pause()': (stream) => atFirstChunk(stream, () => stream.pause()),
  'destroy()': (stream) => atFirstChunk(stream, () => stream.destroy()),
  'destroy(error)': (stream) => event(stream.destroy(new Error('stop')), 'error'),
  'close()': (stream) => called(stream, 'close'),
  "one 'readable'": (stream) => event(stream, 'readable').then(() => stream.read(1)),
  'a large read(n)': (stream) =>
    listen(stream, 'readable', () => drain(stream, 2 * stream.readableHighWaterMark)),
  'unpipe() at once': (stream) => stream.unpipe(stream.pipe(sink())),
  'unpipe() while backed up': (stream) =>
    new Promise((resolve) => stream.pipe(sink(resolve))).then(() => stream.unpipe()),
  'a sink that is destroyed': (stream) =>
    new Promise((resolve) => {
      const to = stream.pipe(sink(() => resolve(to.destroy())));
    }),
  'a pipeline that fails': (stream) =>
    assert.rejects(
      pipeline(
        stream,
        sink((done) => done(new Error('full'))),
      ),
      /full/,
    ),
  'a pipeline that is aborted'(stream) {
    const controller = new AbortController();
    const to = sink(() => settle().then(() => controller.abort()));
    return assert.rejects(pipeline(stream, to, { signal: controller.signal }));
  },
  async 'a cancelled toWeb()'(stream) {
    const strategy = { highWaterMark: 1 };
    const reader = Readable.toWeb(stream, { strategy }).getReader();
    await reader.read();
    // Node 18's toWeb takes no strategy, and throws on a stream that has ended and is then cancelled.
    await settle().then(() => until(() => !stream.readableEnded || stream.closed));
    await reader.cancel();
  },
};

const failing = () => assert.fail();
const same = (chunk) => chunk;
const slowly = (chunk) => settle().then(() => chunk);
const leave = (iterable) => loop(iterable, () => 'break');

async function* passing(source) {
  for await (const chunk of source) yield chunk;
}

/** These read ahead of whoever leaves them. Each is tried with fewer of the next consumers. */
const HELPERS = {
  'map()': (stream) => leave(stream.map(same)),
  'a slow map()': (stream) => leave(stream.map(slowly, { concurrency: 4 })),
  'a map() that throws': (stream) => assert.rejects(stream.map(failing).toArray()),
  'filter()': (stream) => leave(stream.filter(same)),
  'flatMap()': (stream) => leave(stream.flatMap((chunk) => [chunk, chunk])),
  'drop()': (stream) => leave(stream.drop(0)),
  'take()': (stream) => leave(stream.take(9)),
  'a chain of helpers': (stream) => leave(stream.map(same).filter(same).map(slowly)),
  'some()': (stream) => stream.some(same),
  'some() at the end of a chain': (stream) => stream.map(same).some(same),
  'every()': (stream) => stream.every(ignore),
  'find()': (stream) => stream.find(same),
  'forEach()': (stream) => assert.rejects(stream.forEach(failing)),
  'reduce()': (stream) => assert.rejects(stream.reduce(failing, 0)),
  'Readable.from()': (stream) => leave(Readable.from(stream)),
  'a generator': (stream) => leave(passing(stream)),
  async 'an iterator that waits'(stream) {
    const iterator = stream[Symbol.asyncIterator]();
    await iterator.next();
    void Promise.all([iterator.next(), iterator.return()]);
  },
  ...(isNode && {
    'the method compose()': (stream) => leave(stream.compose(new PassThrough())),
    'the function compose()': (stream) => leave(compose(stream, new PassThrough())),
    'Duplex.from()': (stream) => leave(Duplex.from(stream)),
  }),
};

const SETUPS = {
  'a path': (path) => [new ReadStream(path), '456789'],
  'small reads in a range': (path) => [
    new ReadStream(path, { start: 1, end: 8, highWaterMark: 2, encoding: 'latin1' }),
    '45678',
  ],
  'no autoClose': (path) => [
    new ReadStream(path, { autoClose: false, highWaterMark: 3 }),
    '456789',
  ],
  'a slicer and a signal': () => [
    new ReadStream(onFd(TEN).slicer, { signal: new AbortController().signal, highWaterMark: 4 }),
    '456789',
  ],
};

/** Where to wait: nowhere, before the seek, or between the seek and the next consumer. */
const WAITS = [[], [settle], [undefined, settle]];

const listenersOf = (stream) =>
  stream.eventNames().reduce((sum, name) => sum + stream.listenerCount(name), 0);

const looksOf = (stream) => ({
  flowing: stream.readableFlowing,
  paused: stream.isPaused(),
  readable: stream.readable,
  didRead: stream.readableDidRead,
  destroyed: stream.destroyed,
  errored: stream.errored,
  highWaterMark: stream.readableHighWaterMark,
  listeners: listenersOf(stream),
});

/** A short run has each way to stop with every other setup. */
const setUpsFor = (index) =>
  Object.keys(SETUPS).filter((_, at) => isLong || (index + at) % 2 === 0);

for (const [index, [stopName, stop]] of Object.entries({ ...STOPS, ...HELPERS }).entries()) {
  const nextOnes =
    stopName in HELPERS ? ['for await', "'data'", 'pipeline()'] : Object.keys(TO_THE_END);
  test(`after ${stopName} and a seek, every consumer gets the rest`, async () => {
    const path = tempFile(TEN);
    const check = async (setUp, [before, after], next, where) => {
      const [stream, expected] = SETUPS[setUp](path);
      const asNew = looksOf(stream);
      await stop(stream);
      if (before) await before();
      stream.seek(4);
      if (after) {
        await after();
        assert.deepEqual(looksOf(stream), asNew, where);
      }
      let timer;
      const stalled = new Promise((resolve) => {
        timer = setTimeout(resolve, 4000, 'a stall');
      });
      assert.equal(await Promise.race([TO_THE_END[next](stream), stalled]), expected, where);
      clearTimeout(timer);
      if (stream.autoClose) await until(() => stream.closed);
      else await called(stream, 'close');
    };
    for (const setUp of setUpsFor(index)) {
      await Promise.all(
        nextOnes.flatMap((next) =>
          WAITS.map((waits, at) => check(setUp, waits, next, `${setUp}, ${next}, ${at}`)),
        ),
      );
    }
    assert.deepEqual(fdsOn(path), []);
  });
}

for (const [name, consume] of Object.entries(TO_THE_END)) {
  test(`fifty rounds of ${name} leave no listener behind, and take none of the caller's`, async () => {
    const { signal } = new AbortController();
    const stream = new ReadStream(tempFile(TEN), { signal });
    let ends = 0;
    stream.on('end', () => ends++).on('error', () => {});
    const counts = () => [listenersOf(stream), getEventListeners(signal, 'abort').length];
    const asNew = counts();
    for (let round = 0; round < 50; round++) {
      assert.equal(await consume(stream), TEN.slice(round % 10));
      stream.seek((round + 1) % 10);
    }
    assert.deepEqual([counts(), ends], [asNew, 50]);
    await called(stream, 'close');
  });
}

test('the signal still stops a stream that has started again', async () => {
  for (const autoClose of [true, false]) {
    const controller = new AbortController();
    const stream = new ReadStream(tempFile(TEN), { signal: controller.signal, autoClose });
    await text(stream);
    stream.seek(4);
    const life = lifeOf(stream);
    controller.abort();
    assert.deepEqual(await life, ['ABORT_ERR', 'close']);
    assert.throws(() => stream.seek(0), { code: 'ERR_STREAM_DESTROYED' });
    await called(stream, 'close');
  }
});

test('`exact` still holds after a seek', async () => {
  const { slicer } = onFd(TEN);
  const stream = new ReadStream(slicer, { end: 9, exact: true });
  assert.equal(await text(stream), TEN);
  fs.ftruncateSync(slicer.fd, 7);
  stream.seek(4);
  await assert.rejects(text(stream), { code: 'EPARTIALREAD' });
});

test('a seek after the end opens the file, or holds the slicer, at once', async () => {
  const stream = new ReadStream(tempFile(TEN));
  await text(stream);
  stream.seek(4);
  assert.equal(await event(stream, 'open'), stream.fd);
  await called(stream, 'close');

  const { slicer } = onFd(TEN);
  const shared = new ReadStream(slicer);
  await text(shared);
  shared.seek(4);
  await turn();
  assert.equal(slicer.refCount, 1);
  const life = lifeOf(shared);
  await slicer.close();
  assert.deepEqual(await life, ['ECLOSED', 'close']);
});

test("open() after the end does not keep a slicer's close() waiting", async () => {
  for (const autoClose of [true, false]) {
    const { slicer } = onFd(TEN);
    const stream = new ReadStream(slicer, { autoClose });
    await text(stream);
    assert.deepEqual(await called(stream, 'open'), [null, undefined]);
    await slicer.close();
    assert.equal(slicer.refCount, 0);
  }
});

test('a loop goes on from a seek in its body, even if the stream has closed by then', async () => {
  const stream = new ReadStream(tempFile(TEN), { end: 9 });
  const targets = [8, 5];
  const all = await loop(stream, async () => {
    stream.read(0);
    await until(() => stream.closed);
    if (targets.length > 0) stream.seek(targets.shift());
  });
  assert.equal(all, `${TEN}8956789`);
});

test("a listener that stays, and finished() with it, go on through a seek in 'end'", async () => {
  const stream = new ReadStream(tempFile(TEN), 'utf8');
  const targets = [8, 5];
  let all = '';
  stream.on('data', (chunk) => {
    all += chunk;
  });
  await finished(stream.on('end', () => targets.length > 0 && stream.seek(targets.shift())));
  assert.equal(all, `${TEN}8956789`);
});

test('a stream that flows with no listener runs on for those who wait for its end', async () => {
  for (const moment of ['data', 'end']) {
    const stream = new ReadStream(tempFile(TEN), { highWaterMark: 2 });
    const life = lifeOf(stream);
    stream.resume().once(moment, () => stream.seek(6));
    assert.deepEqual(await life, [...(moment === 'end' ? ['end'] : []), 'end', 'close']);
  }
});

test("a listener for 'end' can seek and pipe into the same sink again", async () => {
  const stream = new ReadStream(tempFile(TEN));
  const to = sink();
  const targets = [8, 5];
  stream.on('end', () => {
    if (targets.length === 0) return;
    stream.seek(targets.shift());
    stream.pipe(to, { end: targets.length === 0 });
  });
  await finished(stream.pipe(to, { end: false }));
  assert.equal(to.text, `${TEN}8956789`);
  await until(() => stream.closed);
});

test("a seek between 'end' and 'close' does not keep a pipeline waiting", async () => {
  const stream = new ReadStream(tempFile(TEN));
  const to = sink();
  await pipeline(
    stream.once('end', () => stream.seek(4)),
    to,
  );
  assert.deepEqual([to.text, await text(stream)], [TEN, '456789']);
});

test("a pause() of the caller's own outlasts a seek", async () => {
  const unread = new ReadStream(tempFile(TEN)).pause();
  unread.seek(4);
  const rewound = new ReadStream(tempFile(TEN)).on('data', ignore);
  await event(rewound, 'end');
  rewound.pause().seek(4);
  const restarted = new ReadStream(tempFile(TEN));
  await text(restarted);
  restarted.seek(4);
  restarted.pause();
  for (const stream of [unread, rewound, restarted]) {
    const rest = listen(stream, 'data', String);
    await settle();
    assert.equal(stream.readPos, 4);
    stream.resume();
    assert.equal(await rest, '456789');
  }
});

test("a pause() after 'close' outlasts a seek, and a resume() undoes it", async () => {
  const FLOWS = [
    (stream) => stream.resume(),
    (stream) => stream.on('data', ignore),
    (stream) => stream.on('data', ignore).once('end', () => stream.off('data', ignore)),
    (stream) => stream.pipe(sink()),
    loop,
  ];
  for (const flow of FLOWS) {
    for (const isUndone of [false, true]) {
      const stream = new ReadStream(tempFile(TEN));
      await Promise.all([event(stream, 'close'), flow(stream)]);
      stream.pause();
      if (isUndone) stream.resume();
      stream.seek(4);
      const rest = listen(stream, 'data', String);
      if (!isUndone) {
        await until(() => stream.filePos === 10 || stream.read(0));
        assert.deepEqual([stream.isPaused(), stream.readPos], [true, 4]);
        stream.resume();
      }
      assert.equal(await rest, '456789');
    }
  }
});

test('so does a pause() of a stream that was read with no listener', async () => {
  const stream = new ReadStream(tempFile(TEN));
  await until(() => stream.read(2));
  stream.pause().seek(4);
  const rest = listen(stream, 'data', String);
  await turn();
  assert.deepEqual([stream.isPaused(), stream.readPos], [true, 4]);
  stream.resume();
  assert.equal(await rest, '456789');
});

test('a listener that is added to a closed stream gets the bytes after a seek', async () => {
  const stream = new ReadStream(tempFile(TEN));
  await text(stream);
  const rest = listen(stream, 'data', String);
  await settle();
  stream.seek(4);
  assert.equal(await rest, '456789');
});

test('a failure in a loop that then breaks is no unhandled error', async () => {
  const stream = new ReadStream(tempFile(TEN));
  await loop(stream, () => stream.destroy(new Error('stop')) && 'break');
  await until(() => stream.closed);
  await turn();
  assert.equal(stream.errored.message, 'stop');
});

test('a helper that is still at work goes on from a seek', async () => {
  const stream = new ReadStream(tempFile(TEN), { highWaterMark: 2, encoding: 'utf8' });
  const seeking = (chunk) => (chunk === '01' && stream.seek(7)) || chunk;
  assert.equal(await text(stream.map(seeking).filter(same)), '01789');
});

testIf(isNode)('a helper that runs to its end leaves a stream without autoClose open', async () => {
  for (const help of [(each) => each.map(same), (each) => each.compose(new PassThrough())]) {
    const stream = new ReadStream(tempFile(TEN), { autoClose: false });
    assert.equal(await text(help(stream)), TEN);
    await settle();
    assert.deepEqual([stream.destroyed, typeof stream.fd], [false, 'number']);
    await called(stream, 'close');
  }
});

/** Resolves to a stream whose loop has had all that there is so far, and that has then been moved. */
async function movedUnder(consume) {
  const stream = new ReadStream(tempFile(TEN), 'utf8');
  const reads = gate('read');
  const consuming = consume(stream);
  await reads.reached;
  reads.open();
  const later = gate('read');
  await later.reached.then(turn);
  stream.seek(4);
  later.open();
  return { stream, consuming };
}

test('a loop that waits goes on from a seek, and a listener may join it', async () => {
  const { stream, consuming } = await movedUnder(text);
  assert.deepEqual([await event(stream, 'data'), await consuming], ['456789', `${TEN}456789`]);
  const rest = listen(stream, 'data', String);
  stream.seek(8);
  assert.equal(await rest, '89');
});

test('a consumer that comes after a loop which nobody has stopped fails, and never ends short', async () => {
  const LEFT = [
    (stream) => Readable.from(passing(stream)),
    (stream) => Readable.from(stream).map(same),
  ];
  for (const wrap of LEFT) {
    for (const next of ['for await', 'pipeline()', "'readable'"]) {
      for (const isLate of [false, true]) {
        // A mere listener on a stream that is over waits for the next seek.
        if (isLate && next === "'readable'") continue;
        const { stream } = await movedUnder((each) => leave(wrap(each)));
        if (isLate) await until(() => stream.destroyed);
        const outcome = await (async () => TO_THE_END[next](stream))().catch(({ code }) => code);
        assert.match(outcome, /^(456789|ERR_INVALID_STATE)$/);
        stream.destroy().seek(4);
        assert.equal(await text(stream), '456789');
      }
    }
  }
});

test('a seek after a stop gives no byte of the file that was there before', async () => {
  const STOPPERS = [(stream) => stream.close(), (stream) => stream.destroy()];
  for (const stop of STOPPERS) {
    for (const position of [0, 5]) {
      for (const moment of ['open', 'ready', 'readable']) {
        const path = tempFile(TEN);
        const stream = new ReadStream(path);
        await event(stream, moment);
        stop(stream);
        // Windows can't replace a file that is open.
        if (isWindows) await event(stream, 'close');
        fs.renameSync(tempFile('abcdefghij'), path);
        stream.seek(position);
        assert.equal(await text(stream), 'abcdefghij'.slice(position), moment);
      }
    }
  }
});

test('an abort from outside is an error, whatever the stream is doing', async () => {
  const ABORTS = [
    (stream, signal) => addAbortSignal(signal, stream),
    (stream, signal) => signal.addEventListener('abort', () => stream.destroy(signal.reason)),
  ];
  for (const watch of ABORTS) {
    for (const flows of [true, false]) {
      const controller = new AbortController();
      const stream = new ReadStream(tempFile(TEN), { highWaterMark: 2 });
      watch(stream, controller.signal);
      await event(stream, flows ? 'data' : 'readable').then(() => controller.abort());
      assert.equal((await event(stream, 'error')).name, 'AbortError');
    }
  }
});
