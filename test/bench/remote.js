// yauzl 3 reads an archive from a server on loopback that waits 20 ms before each answer.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import http from 'node:http';
import { PassThrough } from 'node:stream';
import { MiB } from '../support/data.js';
import { rangeHeader, request, serveRanges } from '../support/http.js';
import { assertData, ENTRIES, input } from './fixtures.js';
import { drain, OURS, require } from './harness.js';

const DELAY = 20;
const agent = new http.Agent({ keepAlive: true });

function ours() {
  const { createFromReader } = require(OURS);
  if (!createFromReader) return undefined;
  return (url, size) =>
    createFromReader({
      size,
      read: async (position, length) =>
        (await request(url, { agent, headers: rangeHeader(position, length) })).body,
    });
}

/** One request for each read, and one for each stream, whose bytes flow as they arrive. */
const plain = () => (url) =>
  Object.assign(new (require('yauzl').RandomAccessReader)(), {
    _readStreamForRange(start, end) {
      const stream = new PassThrough();
      const headers = rangeHeader(start, end - start);
      http.get(url, { agent, headers }, (response) => response.pipe(stream));
      return stream;
    },
  });

const remotely = (name, use, check) => async (makeReader) => {
  const yauzl = require('yauzl');
  const archive = fs.readFileSync(input(name));
  const server = await serveRanges(archive, DELAY);
  const results = [];
  return {
    async run() {
      const reader = makeReader(server.url, archive.length);
      const zip = await yauzl.fromRandomAccessReaderPromise(reader, archive.length);
      for await (const entry of zip.eachEntry()) await use(zip, entry, results);
    },
    verify: () => check(results),
    counts: () => `${server.requests} requests, ${server.bytes} of ${archive.length} bytes`,
  };
};

const contenders = { ours, 'a plain RandomAccessReader': plain };

export const REMOTE_JOBS = {
  'remote zip, list 10,000 entries': {
    contenders,
    // The plain reader takes seven minutes.
    slow: true,
    prepare: remotely(
      'stored.zip',
      (_zip, entry, names) => names.push(entry.fileName),
      (names) => assert.deepEqual(names, [...Array(ENTRIES).keys()].map(String)),
    ),
  },
  'remote zip, extract an entry of 64 MiB': {
    contenders,
    prepare: remotely(
      'single.zip',
      async (zip, entry, chunks) =>
        drain(await zip.openReadStreamPromise(entry), 0, (chunk) => chunks.push(chunk)),
      (chunks) => {
        const bytes = Buffer.concat(chunks);
        assert.equal(bytes.length, 64 * MiB);
        assertData(bytes, 0);
      },
    ),
  },
};
