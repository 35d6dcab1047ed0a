// One large stream, into the consumers that programs give it to. reads.js has one that only counts.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { KiB } from '../support/data.js';
import { assertFile, dataAt, emptyOutputDir, FILE_SIZE } from './fixtures.js';
import { drain } from './harness.js';
import { inBothSettings } from './reads.js';

const CLIENT = fileURLToPath(new URL('client.js', import.meta.url));

function expectedHash() {
  const hash = createHash('sha256');
  for (let at = 0; at < FILE_SIZE; at += 512 * KiB) hash.update(dataAt(at, 512 * KiB));
  return hash.digest('hex');
}

function hashing(create) {
  const hash = createHash('sha256');
  return {
    run: () => drain(create(0, FILE_SIZE), 0, (chunk) => hash.update(chunk)),
    verify: () => assert.equal(hash.digest('hex'), expectedHash()),
  };
}

function copying(create) {
  const path = join(emptyOutputDir(), 'file');
  return {
    run: () => once(create(0, FILE_SIZE).pipe(fs.createWriteStream(path)), 'finish'),
    verify: () => assertFile(path, FILE_SIZE),
  };
}

/** The time is the server's, from the request to the end of the response. */
async function serving(create) {
  let time;
  const server = http.createServer((_request, response) => {
    const began = performance.now();
    response.setHeader('content-length', FILE_SIZE).on('finish', () => {
      time = performance.now() - began;
    });
    create(0, FILE_SIZE).pipe(response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const download = async (mode) => {
    const args = [CLIENT, server.address().port, mode];
    return (await promisify(execFile)(process.execPath, args)).stdout.trim();
  };
  return {
    run: async () => assert.equal(await download('count'), String(FILE_SIZE)),
    figure: () => time,
    verify: async () => assert.equal(await download('hash'), expectedHash()),
  };
}

export const CONSUMER_JOBS = {
  ...inBothSettings('one stream into a hash, 512 MiB', hashing),
  ...inBothSettings('one stream into a file, 512 MiB', copying),
  ...inBothSettings('one stream into an HTTP response, 512 MiB', serving),
};
