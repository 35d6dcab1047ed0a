// A server pipes the bodies of HTTP requests into one file. The requests come from sender.js.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { MiB } from '../support/data.js';
import { assertFile, emptyOutputDir } from './fixtures.js';
import { WRITE_STREAMS } from './writes.js';

const SENDER = fileURLToPath(new URL('sender.js', import.meta.url));
const TOTAL = 384 * MiB;

/** The time is the server's, from the first request until the last part has been written. */
const receiving = (parts, highWaterMark) => ({
  contenders: {
    ours: WRITE_STREAMS.ours,
    'fd-slicer': WRITE_STREAMS['fd-slicer'],
    'node:fs': WRITE_STREAMS['node:fs'],
  },
  async prepare(overFd) {
    const path = join(emptyOutputDir(), 'file');
    const create = overFd(fs.openSync(path, 'w'));
    let [began, ended] = [];
    const server = http.createServer((request, response) => {
      began ??= performance.now();
      const start = Number(request.url.slice(1));
      request.pipe(create({ start, highWaterMark })).on('finish', () => {
        ended = performance.now();
        response.end();
      });
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const args = [SENDER, server.address().port, parts, TOTAL / parts];
    return {
      run: () => promisify(execFile)(process.execPath, args),
      figure: () => ended - began,
      verify: () => assertFile(path, TOTAL),
    };
  },
});

export const RECEIVING_JOBS = {
  'an HTTP request into a file, 384 MiB': receiving(1),
  'an HTTP request into a file, 384 MiB, highWaterMark 1 MiB': receiving(1, MiB),
  'six HTTP requests at once into a file, 384 MiB': receiving(6),
  'six HTTP requests at once into a file, 384 MiB, highWaterMark 1 MiB': receiving(6, MiB),
};
