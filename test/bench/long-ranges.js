// One stream over all of an object on slow-server.js, with its CRC checked and opening included,
// against one plain GET. Each contender resolves to an iterable of the object's bytes.
import assert from 'node:assert/strict';
import zlib from 'node:zlib';
import { MiB } from '../support/data.js';
import { listen } from '../support/http.js';
import { copyOfData } from './fixtures.js';
import { loadOpenUrl, startServer } from './http.js';

function ours() {
  const openUrl = loadOpenUrl();
  return async (url) => (await openUrl(url)).createReadStream();
}

const plainGet = () => async (url) => {
  const response = await fetch(url);
  assert.equal(response.status, 200);
  return response.body;
};

/**
 * Node loads `fetch` at its first use. That request goes to another server, so that no contender
 * starts with an open connection or has used up part of a limit.
 */
async function warmUpFetch() {
  const url = await listen((_request, response) => response.end('warm'));
  await (await fetch(url)).arrayBuffer();
}

function crcOfData(size) {
  let crc = 0;
  for (let at = 0; at < size; at += MiB) {
    crc = zlib.crc32(copyOfData(at, Math.min(MiB, size - at)), crc);
  }
  return crc;
}

async function download(open, size, settings, onChunk) {
  // A real link carries nothing while the client doesn't read, and doesn't make up for that later.
  // So a response may catch up only by as much as a busy machine delays the server.
  const server = await startServer({ size, catchUp: 25, ...settings });
  await warmUpFetch();
  let [length, crc] = [0, 0];
  return {
    async run() {
      for await (const chunk of await open(server.url)) {
        onChunk?.();
        length += chunk.length;
        crc = zlib.crc32(chunk, crc);
      }
    },
    verify: () => assert.deepEqual({ length, crc }, { length: size, crc: crcOfData(size) }),
    async counts() {
      const { requests, refused, bytes } = await server.counts();
      return `${requests} requests, ${refused} refused, ${bytes} bytes`;
    },
  };
}

const contenders = { ours, fetch: plainGet };

const timed = (size, settings) => ({
  contenders,
  prepare: (open) => download(open, size, settings),
});

const longestSilence = (size, settings) => ({
  contenders,
  async prepare(open) {
    const times = [];
    const job = await download(open, size, settings, () => times.push(performance.now()));
    return { ...job, figure: () => Math.max(0, ...times.slice(1).map((at, i) => at - times[i])) };
  },
});

export const LONG_RANGE_JOBS = {
  'long range, no limit on clients, 256 MiB': timed(256 * MiB),
  'long range, no delay and no rate, 512 MiB': timed(512 * MiB, { delay: 0, rate: 0 }),
  'long range, 2 connections and then 429, 64 MiB': timed(64 * MiB, { connections: 2 }),
  'long range, 1 connection and then 503, 64 MiB': timed(64 * MiB, {
    connections: 1,
    refusal: 503,
  }),
  'long range, 5 requests a second, 128 MiB': timed(128 * MiB, { requestsPerSecond: 5 }),
  'long range, 2 MB/s for all responses together, 6 MiB': timed(6 * MiB, { sharedRate: 2_000_000 }),
  'long range, longest silence on a link of 500 kB/s, 4 MiB': longestSilence(4 * MiB, {
    sharedRate: 500_000,
  }),
};
