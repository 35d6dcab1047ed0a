// A response is a stream: its bytes are handed over as they come, and it is resumed, kept or given up.
import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { openUrl } from 'fd-slicer-next/http';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes } from '../support/data.js';
import { event, lifeOf, turn, until } from '../support/events.js';
import {
  cutAfter,
  hangUp,
  heldAfter,
  inChunks,
  mockRanges,
  parseRange,
  sendPart,
  serveRanges,
  spyOnPauses,
} from '../support/http.js';
import { readAt } from '../support/manual-reader.js';
import { isNode, output, script, testIf } from '../support/programs.js';

const DATA = noise(64 * MiB);
const SHORT = DATA.subarray(0, 8 * MiB);
/** What the opening fetches. */
const TAIL = 69 * KiB;

async function open({ url, fetch }, options) {
  const slicer = await openUrl(url, { fetch, ...options });
  defer(() => slicer.close());
  return slicer;
}

/** Gives `take(count)`, which reads at least that many more bytes of `data`, or all, and checks them. */
function checking(iterable, data) {
  const iterator =
    iterable.on?.('error', () => {})[Symbol.asyncIterator]() ?? iterable[Symbol.asyncIterator]();
  let at = 0;
  return async (count = Infinity) => {
    for (const goal = at + count; at < goal; ) {
      const { done, value } = await iterator.next();
      if (done) return assert.equal(at, data.length);
      sameBytes(value, data.subarray(at, at + value.length), `at ${at}:`);
      at += value.length;
    }
  };
}

describe('while the server holds the rest of a response', () => {
  const data = DATA.subarray(0, 500 * KiB);

  /** The response after the opening's sends 1000 bytes, and then what `sendUpTo()` says. */
  async function holding() {
    let [sent, held] = [1000, undefined];
    const server = await serveRanges(data, (answer, { number, response }) => {
      if (number !== 1) return answer;
      held = { body: answer.body, response };
      return sendPart(response, answer, sent);
    });
    const sendUpTo = (end) => {
      held.response[end ? 'write' : 'end'](held.body.subarray(sent, end));
      sent = end;
    };
    return { server, sendUpTo, slicer: await open(server) };
  }

  const EAGER = {
    'a stream': (slicer) => slicer.createReadStream(),
    'a web stream': (slicer) => slicer.readableWebStream(),
    'chunks()': (slicer) => slicer.chunks(),
  };

  test('a stream, a web stream and chunks() get the bytes that have come', () =>
    Promise.all(
      Object.entries(EAGER).map(async ([name, make]) => {
        const { server, sendUpTo, slicer } = await holding();
        const take = checking(make(slicer), data);
        await take(1000);
        sendUpTo(1001);
        await take(1);
        sendUpTo(undefined);
        await take();
        assert.equal(server.requests.length, 2, name);
      }),
    ));

  test('read() and chunks() of a given size wait for all of their bytes', async () => {
    const WHOLE = [
      (slicer) => readAt(slicer, 0, 200 * KiB),
      async (slicer) => (await slicer.chunks({ size: 200 * KiB, end: 300 * KiB }).next()).value,
    ];
    const reading = WHOLE.map(async (read) => {
      const { server, sendUpTo, slicer } = await holding();
      const bytes = read(slicer);
      await until(() => server.requests.length === 2);
      // By then a stream would have been given a part twice over.
      assert.equal(await Promise.race([bytes, sleep(600, 'waiting')]), 'waiting');
      sendUpTo(undefined);
      sameBytes(await bytes, data.subarray(0, 200 * KiB));
    });
    await Promise.all(reading);
  });

  test('close() does not wait for it', async () => {
    const { slicer } = await holding();
    const stream = slicer.createReadStream();
    const life = lifeOf(stream);
    sameBytes(await event(stream, 'data'), data.subarray(0, 1000));
    await slicer.close();
    assert.ok(!(await life).includes('end'));
  });

  test('a body without a length is held back for a second, and no longer', async () => {
    let release;
    const released = new Promise((resolve) => {
      release = resolve;
    });
    const server = mockRanges(data, (answer, { number }) =>
      number === 1 ? heldAfter(inChunks(answer), 1000, () => released) : answer,
    );
    // The library's timers for this keep no process alive, as a socket would.
    const interval = setInterval(() => {}, 1000);
    defer(() => clearInterval(interval));
    const take = checking((await open(server)).createReadStream(), data);
    const began = performance.now();
    await take(1000);
    assert.ok(performance.now() - began > 900);
    release();
    await take();
    assert.equal(server.requests.length, 2);
  });
});

describe('a cut body', () => {
  test('is resumed at the byte where the connection broke', async () => {
    const data = DATA.subarray(0, 500 * KiB);
    let cut;
    const server = await serveRanges(data, (answer, { number, response }) => {
      if (number !== 1) return answer;
      cut = () => hangUp(response);
      return sendPart(response, answer, 100_001);
    });
    const take = checking((await open(server)).createReadStream(), data);
    await take(100_001);
    cut();
    await take();
    assert.deepEqual(
      server.requests.slice(1).map(({ headers }) => parseRange(headers.range, data.length)),
      [0, 100_001].map((start) => ({ start, end: data.length - TAIL })),
    );
  });

  test('that brought bytes starts the count of retries again, and no byte comes twice', async () => {
    spyOnPauses();
    for (const concurrency of [undefined, 1]) {
      const server = mockRanges(SHORT, (answer) => cutAfter(answer, 300_001));
      const slicer = await open(server, { concurrency, retries: 1 });
      await checking(slicer.createReadStream(), SHORT)();
      assert.equal(server.bytes, SHORT.length);
    }
  });

  test('that brought bytes is followed by all of the retries', async () => {
    spyOnPauses();
    // Twice over, three requests fail outright and the fourth brings bytes.
    const server = mockRanges(SHORT, (answer, { number }) => {
      if (number === 0 || number > 8) return answer;
      return number % 4 === 0 ? cutAfter(answer, 1000) : { status: 503 };
    });
    const slicer = await open(server, { concurrency: 1, retries: 4 });
    sameBytes(await readAt(slicer, 0, 200 * KiB), SHORT.subarray(0, 200 * KiB));
    assert.deepEqual(
      server.requests.slice(1).map(({ start }) => start),
      [0, 0, 0, 0, 1000, 1000, 1000, 1000, 2000],
    );
  });
});

describe('a long range', () => {
  test('takes few requests, several at a time, and each byte is fetched once', async () => {
    for (const read of [(slicer) => slicer.createReadStream(), (slicer) => slicer.chunks()]) {
      let most = 0;
      const server = mockRanges(DATA, () => {
        most = Math.max(most, server.open.size);
        return turn();
      });
      const slicer = await open(server);
      await checking(read(slicer), DATA)();
      await slicer.close();
      assert.equal(server.bytes, DATA.length);
      assert.ok(server.requests.length <= 32, `${server.requests.length} requests`);
      assert.ok(most > 1 && most <= 16, `${most} at a time`);
    }
  });

  test('is one request at concurrency 1, which is read only as fast as the stream is', async () => {
    const server = mockRanges(DATA);
    const slicer = await open(server, { concurrency: 1 });
    const take = checking(slicer.createReadStream(), DATA);
    await take(4 * MiB);
    for (let i = 0; i < 20; i++) await turn();
    assert.ok(server.bytes < 8 * MiB, `${server.bytes} bytes`);
    await take();
    assert.deepEqual([server.requests.length, server.bytes], [2, DATA.length]);
  });

  test('has its rest in one request when many streams make memory short', async () => {
    const [count, length] = [16, 8 * MiB];
    const data = Buffer.alloc(count * length + TAIL);
    const server = mockRanges(data, turn);
    const slicer = await open(server);
    const starts = Array.from({ length: count }, (_, i) => i * length);
    const takes = starts.map((start) =>
      checking(slicer.createReadStream({ start, end: start + length }), data.subarray(0, length)),
    );
    for (let at = 0; at <= length; at += MiB) await Promise.all(takes.map((take) => take(MiB)));
    // The first stream starts while memory is still ample, so its rest is shorter.
    for (const start of starts) {
      const rest = server.requests.find(({ end }) => end === start + length);
      assert.ok(rest.end - rest.start > 2 * MiB, `the rest of ${start} starts at ${rest.start}`);
    }
    assert.ok(server.requests.length <= 3 * count, `${server.requests.length} requests`);
  });
});

test('a request does not time out while nobody waits for it', async () => {
  const held = [];
  let isHolding = true;
  const server = mockRanges(SHORT, (answer, { request }) =>
    isHolding && request.start >= 2 * MiB && request.end < SHORT.length
      ? new Promise((resolve) => held.push(() => resolve(answer)))
      : answer,
  );
  const slicer = await open(server, { timeout: 10, retries: 0 });
  const take = checking(slicer.createReadStream(), SHORT);
  await take(MiB);
  await until(() => held.length > 0);
  await sleep(100);
  assert.equal(server.open.size, held.length);
  isHolding = false;
  for (const release of held) release();
  await take();
  assert.equal(server.bytes, SHORT.length);
});

describe('a stalled stream', () => {
  /** Starts a stream, and stops reading it while its one request is open. */
  async function stalled(change) {
    const server = mockRanges(SHORT, change);
    const slicer = await open(server, { concurrency: 1 });
    const take = checking(slicer.createReadStream(), SHORT);
    await take(1);
    for (let i = 0; i < 20; i++) await turn();
    assert.equal(server.open.size, 1);
    return { server, slicer, take, since: performance.now() };
  }
  const holdingTheFirst = (answer, { number }) =>
    number === 1 ? heldAfter(answer, 700 * KiB) : answer;

  test('gives its connection to another read at once, and resumes', async () => {
    const { server, slicer, take } = await stalled();
    const reading = readAt(slicer, 6 * MiB, 9);
    for (let i = 0; i < 20; i++) await turn();
    assert.equal(server.requests.length, 3);
    sameBytes(await reading, SHORT.subarray(6 * MiB, 6 * MiB + 9));
    await take();
  });

  test('gives up its connection within a second for another read, and soon in any case', async () => {
    const forRead = async () => {
      const { slicer, take, since } = await stalled(holdingTheFirst);
      sameBytes(await readAt(slicer, 6 * MiB, 9), SHORT.subarray(6 * MiB, 6 * MiB + 9));
      assert.ok(performance.now() - since < 2000);
      await take();
    };
    const forNobody = async (change) => {
      const { server, take, since } = await stalled(change);
      while (server.open.size > 0) await sleep(20);
      assert.ok(performance.now() - since < 6000);
      assert.equal(server.requests.length, 2);
      await take();
    };
    await Promise.all([forRead(), forNobody(), forNobody(holdingTheFirst)]);
  });
});

test('a process exits soon after a scan on a slow link, and with a paused stream', async () => {
  const PROGRAMS = [
    'for (let at = 0; at < 900 * 1024; at += 4096) await slicer.read(Buffer.alloc(4096), 0, 4096, at);',
    `const stream = slicer.createReadStream();
     let count = 0;
     await new Promise((resolve) => stream.on('data', ({ length }) => {
       if ((count += length) >= 300 * 1024) resolve(stream.pause());
     }));`,
  ];
  const running = PROGRAMS.map(async (program) => {
    let slowResponses = 0;
    // What the program reads or buffers comes at once. The rest trickles, so no timeout could end it.
    const { url } = await serveRanges(SHORT, (answer, { number, request, response }) => {
      if (number === 0 || parseRange(request.headers.range, SHORT.length).start < 900 * KiB)
        return answer;
      let sent = 1;
      const interval = setInterval(() => response.write(answer.body.subarray(sent, ++sent)), 100);
      defer(() => clearInterval(interval));
      response.on('error', () => {});
      slowResponses++;
      return sendPart(response, answer, 1);
    });
    const child = script(`
      import { Buffer } from 'node:buffer';
      import { openUrl } from 'fd-slicer-next/http';
      const slicer = await openUrl('${url}');
      ${program}
      console.log('done');`);
    await Promise.race([event(child.stdout, 'data'), child.done]);
    const late = sleep(8000, 'still running', { ref: false });
    assert.equal(await Promise.race([output(child), late]), 'done', program);
    assert.ok(slowResponses > 0, program);
  });
  await Promise.all(running);
});

describe('many slicers in one process', () => {
  const data = DATA.subarray(0, 12 * MiB);
  const openMany = (server) => Promise.all(Array.from({ length: 24 }, () => open(server)));

  test('all stream at once, and fetch few bytes twice', async () => {
    const server = mockRanges(data, turn);
    const slicers = await openMany(server);
    await Promise.all(slicers.map((slicer) => checking(slicer.createReadStream(), data)()));
    const ratio = server.bytes / (slicers.length * data.length);
    assert.ok(ratio < 1.25, `${ratio} times the bytes`);
    assert.ok(server.requests.length <= 16 * slicers.length, `${server.requests.length} requests`);
  });

  testIf(isNode)('hold 128 MiB at most with their streams paused, and all resume', async () => {
    const { heldBytes } = await import('../support/memory.js');
    const before = await heldBytes();
    const takes = [];
    for (const slicer of await openMany(mockRanges(data))) {
      takes.push(checking(slicer.createReadStream(), data));
      await takes.at(-1)(2 * MiB);
    }
    const held = (await heldBytes()) - before;
    assert.ok(held <= 128 * MiB, `${held / MiB} MiB`);
    for (const take of takes) await take();
  });
});

describe('with a fetch that ignores its signal, a body is closed', () => {
  const answerWith = (body, status) => ({ status, headers: new Map(), body });

  test('that comes after the timeout', async () => {
    const body = new PassThrough();
    let respond;
    const fetch = () =>
      new Promise((resolve) => {
        respond = resolve;
      });
    const options = { fetch, timeout: 1, retries: 0 };
    await assert.rejects(openUrl('http://127.0.0.1/', options), { code: 'ETIMEDOUT' });
    respond(answerWith(body, 206));
    await event(body, 'close');
  });

  test("that is one of Node's streams and was never read", async () => {
    const body = new PassThrough();
    const fetch = async () => answerWith(body, 403);
    await assert.rejects(openUrl('http://127.0.0.1/', { fetch }), { status: 403 });
    assert.ok(body.destroyed);
  });
});
