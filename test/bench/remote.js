// Reading a zip from slow-server.js, opening included. Each contender resolves to the entries, and
// each of those has a `name` and a `read()` that resolves to an iterable of its bytes.
import assert from 'node:assert/strict';
import http from 'node:http';
import { PassThrough } from 'node:stream';
import zlib from 'node:zlib';
import { dice, KiB, MiB } from '../support/data.js';
import { event } from '../support/events.js';
import { ENTRIES, entryData, input } from './fixtures.js';
import { require } from './harness.js';
import { loadOpenUrl, startServer } from './http.js';

function ours() {
  const [openUrl, yauzl] = [loadOpenUrl(), require('yauzl')];
  return async (url) => {
    const slicer = await openUrl(url);
    const options = { autoClose: false };
    const zip = await yauzl.fromRandomAccessReaderPromise(slicer, await slicer.size(), options);
    const entries = [];
    for await (const entry of zip.eachEntry()) {
      entries.push({ name: entry.fileName, read: () => zip.openReadStreamPromise(entry) });
    }
    return entries;
  };
}

async function unzipit() {
  const { HTTPRangeReader, unzipRaw } = await import('unzipit');
  // A stream is the faster way for a large entry, and one buffer for a small one.
  const read = async (entry) =>
    entry.size > MiB ? entry.stream() : [new Uint8Array(await entry.arrayBuffer())];
  return async (url) => {
    const { entries } = await unzipRaw(new HTTPRangeReader(url));
    return entries.map((entry) => ({ name: entry.name, read: () => read(entry) }));
  };
}

/** Its own way to read a URL needs the retired `request`, so it gets `node:http` with keep-alive. */
function unzipper() {
  const { Open } = require('unzipper');
  const agent = new http.Agent({ keepAlive: true });
  const sourceOver = (url) => ({
    async size() {
      const response = await event(http.request(url, { agent, method: 'HEAD' }).end(), 'response');
      return Number(response.resume().headers['content-length']);
    },
    stream(offset, length) {
      const stream = new PassThrough();
      const headers = { range: `bytes=${offset}-${length ? offset + length : ''}` };
      http.get(url, { agent, headers }, (response) => response.pipe(stream));
      return stream;
    },
  });
  return async (url) => {
    const { files } = await Open.custom(sourceOver(url));
    return files.map((file) => ({ name: file.path, read: () => file.stream() }));
  };
}

async function crcOf(entry) {
  let crc = 0;
  for await (const chunk of await entry.read()) crc = zlib.crc32(chunk, crc);
  return crc;
}

async function inTurn(entries) {
  const crcs = [];
  for (const entry of entries) crcs.push(await crcOf(entry));
  return crcs;
}

const atOnce = (entries) => Promise.all(entries.map(crcOf));

const first = (count) => [...Array(count).keys()];

function scattered(count) {
  const [roll, picks] = [dice(1), new Set()];
  while (picks.size < count) picks.add(roll(ENTRIES));
  return [...picks];
}

/** Lists an archive of `count` entries of `size` bytes, and reads those at the `picks`. */
const job = (archive, count, size, picks, read) => ({
  contenders: { ours, unzipit, unzipper },
  async prepare(list) {
    const server = await startServer({ path: input(archive) });
    let [entries, crcs] = [];
    return {
      async run() {
        entries = await list(server.url);
        crcs = await read(picks.map((index) => entries[index]));
      },
      verify() {
        assert.deepEqual(
          entries.map(({ name }) => name),
          first(count).map(String),
        );
        assert.deepEqual(
          crcs,
          picks.map((index) => zlib.crc32(entryData(index, size))),
        );
      },
      async counts() {
        const { requests, bytes } = await server.counts();
        return `${requests} requests, ${bytes} bytes`;
      },
    };
  },
});

const ofSmall = (picks, read) => job('stored.zip', ENTRIES, 2 * KiB, picks, read);

export const REMOTE_JOBS = {
  'remote zip, list 10,000 entries': ofSmall([], inTurn),
  'remote zip, 40 scattered entries of 2 KiB, in turn': ofSmall(scattered(40), inTurn),
  'remote zip, 100 scattered entries at once': ofSmall(scattered(100), atOnce),
  'remote zip, 100 entries of 200 KiB, in order': job(
    'medium.zip',
    100,
    200 * KiB,
    first(100),
    inTurn,
  ),
  'remote zip, one stored entry of 64 MiB': job('single.zip', 1, 64 * MiB, [0], inTurn),
  'remote zip, four entries of 16 MiB at once': job('four.zip', 4, 16 * MiB, first(4), atOnce),
};
