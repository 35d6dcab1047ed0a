// Generated mixes of readers over a URL whose server is slow, limited and unreliable, but honest.
import assert from 'node:assert/strict';
import { openUrl } from 'fd-slicer-next/http';
import { cleanUp, defer } from '../support/cleanup.js';
import { dice, KiB, MiB, noise, sameBytes } from '../support/data.js';
import { turn, until } from '../support/events.js';
import { rangeAnswer } from '../support/http.js';
import { readAt } from '../support/manual-reader.js';
import { isLong } from '../support/programs.js';
import { READERS } from '../support/readers.js';

const DATA = noise(12 * MiB);
const SEEDS = Number(process.env.TEST_SEEDS ?? (isLong ? 120 : 16));

/** Makes backoffs, and the waits for a stalled stream or a free slot, a hundred times shorter. */
function hurryTimers() {
  const real = globalThis.setTimeout;
  globalThis.setTimeout = (callback, time, ...rest) =>
    real(callback, time <= 10_000 ? time / 100 : time, ...rest);
  defer(() => {
    globalThis.setTimeout = real;
  });
}

/** A `fetch` over memory. It counts the responses that are open, and refuses those beyond its limit. */
function mockServer(data, roll) {
  const server = { open: 0, mostOpen: 0 };
  const limit = [1, 2, 5, Infinity][roll(4)];
  const [faultRate, statesLength, longest] = [
    [0, 12, 5][roll(3)],
    roll(4),
    roll(4) ? Infinity : MiB,
  ];
  const isFaulty = () => faultRate > 0 && roll(faultRate) === 0;
  const delay = async () => {
    for (let turns = roll(3); turns > 0; turns--) await turn();
  };

  async function* chunksOf(body, finish) {
    const cutAt = isFaulty() ? roll(body.length) : Infinity;
    const scratch = Buffer.alloc(200 * KiB);
    for (let at = 0; at < body.length; ) {
      if (roll(4) === 0) await delay();
      if (at >= cutAt) throw new Error('cut');
      const count = body.copy(scratch, 0, at, at + 1 + roll(scratch.length));
      at += count;
      yield scratch.subarray(0, count);
    }
    finish();
  }

  server.fetch = async (_url, { headers, signal }) => {
    const isRefused = server.open >= limit;
    let isOpen = true;
    const finish = () => {
      if (isOpen) server.open--;
      isOpen = false;
    };
    server.mostOpen = Math.max(server.mostOpen, ++server.open);
    signal.addEventListener('abort', finish);
    await delay();
    if (isRefused || isFaulty()) {
      if (roll(3) === 0) throw new Error('reset');
      return { status: [429, 500, 503][roll(3)], headers: new Map(), body: null };
    }
    const range = headers.range.replace(
      /(\d+)-(\d+)/,
      (_, first, last) => `${first}-${Math.min(last, Number(first) + longest)}`,
    );
    const answer = rangeAnswer(data, range);
    if (statesLength) answer.headers['content-length'] = `${answer.body.length}`;
    return {
      ...answer,
      headers: new Map(Object.entries(answer.headers)),
      body: chunksOf(answer.body, finish),
    };
  };
  return server;
}

async function run(seed) {
  const roll = dice(seed);
  const amount = () => 1 + roll([100, 20 * KiB, 300 * KiB, 3 * MiB, 12 * MiB][roll(5)]);
  const data = DATA.subarray(0, roll(3) ? DATA.length : amount());
  const server = mockServer(data, roll);
  const options = { concurrency: [1, 2, 5, 32][seed % 4], readAhead: seed % 3 > 0, retries: 20 };
  const slicer = await openUrl('http://127.0.0.1/', { ...options, fetch: server.fetch });

  const readElsewhere = async (at) =>
    sameBytes(await readAt(slicer, at, 99), data.subarray(at, at + 99));

  /** Reads a range to its end, but may abort, or stall until another read is done. */
  async function use(start, limit) {
    const expected = (end) => data.subarray(start, end);
    if (roll(3) === 0)
      return sameBytes(await readAt(slicer, start, limit - start), expected(limit));
    const controller = new AbortController();
    const { open, step } = READERS[roll(READERS.length)];
    const end = Math.min(limit, start + 100 * step);
    const { next } = open(slicer, { start, end, signal: controller.signal });
    const pieces = [];
    try {
      for (let bytes = await next(); bytes; bytes = await next()) {
        pieces.push(bytes);
        if (roll(40) === 0) await readElsewhere(roll(data.length));
        if (roll(80) === 0) await new Promise((resolve) => setTimeout(resolve, 4000));
        if (roll(80) === 0) void turn().then(() => controller.abort());
      }
      sameBytes(Buffer.concat(pieces), expected(end));
    } catch (error) {
      if (!controller.signal.aborted || error.code !== 'ABORT_ERR') throw error;
      const bytes = Buffer.concat(pieces);
      sameBytes(bytes, expected(start + bytes.length));
    }
  }

  const users = Array.from({ length: [1, 3, 8][roll(3)] }, async () => {
    for (let steps = 1 + roll(4), at = roll(data.length); steps > 0 && at < data.length; steps--) {
      const start = at;
      at += amount();
      await use(start, at);
    }
  });
  await Promise.all(users);
  // What a scan has left in flight must end without a `close()`.
  if (seed % 2) await until(() => server.open === 0);
  await slicer.close();
  assert.deepEqual([server.open, slicer.refCount], [0, 0]);
  assert.ok(server.mostOpen <= options.concurrency, `${server.mostOpen} requests at once`);
}

test('any mix of readers gets right bytes from a server that refuses, cuts and limits', async () => {
  for (let seed = 0; seed < SEEDS; seed++) {
    hurryTimers();
    await run(seed).catch((error) => assert.fail(`seed ${seed}: ${error.stack}`));
    await cleanUp();
  }
});
