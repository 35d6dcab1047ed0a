// Uploads the data to a port on loopback, in parts that all go at once. A part's path is its position.
import assert from 'node:assert/strict';
import http from 'node:http';
import { KiB } from '../support/data.js';
import { dataAt } from './fixtures.js';
import { pump } from './harness.js';

const [port, parts, partSize] = process.argv.slice(2).map(Number);
for (let start = 0; start < parts * partSize; start += partSize) {
  const headers = { 'content-length': partSize };
  const request = http.request(
    { host: '127.0.0.1', port, path: `/${start}`, method: 'PUT', headers, agent: false },
    (response) => assert.equal(response.resume().statusCode, 200),
  );
  pump(request, partSize, (at) => dataAt(start + at, 512 * KiB));
}
