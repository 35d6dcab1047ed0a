// The recipes of the manual that are functions.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { fdsOn } from '../support/descriptors.js';
import { collect, until } from '../support/events.js';
import { limitWrites } from '../support/fs-double.js';
import { listen } from '../support/http.js';
import { importFromManual } from '../support/manual.js';
import { projectDir } from '../support/programs.js';
import { makeZip } from '../support/zip.js';

const recipe = (heading) => importFromManual('docs/recipes.md', heading);

describe('an upload with a size limit', () => {
  async function startServer() {
    const { receive } = await recipe('An upload with a size limit');
    const server = { path: join(tempDir(), 'upload') };
    server.url = await listen((request, response) => {
      server.done = receive(request, response, server.path, MiB);
    });
    server.put = async (body) =>
      (await fetch(server.url, { method: 'PUT', body, duplex: 'half' })).status;
    server.assertGone = () =>
      assert.deepEqual([fs.existsSync(server.path), fdsOn(server.path)], [false, []]);
    return server;
  }

  test('stores a body that fills the limit', async () => {
    const { put, path } = await startServer();
    assert.equal(await put(noise(MiB)), 201);
    sameBytes(fs.readFileSync(path), noise(MiB));
    assert.deepEqual(fdsOn(path), []);
  });

  test('answers 413 and removes its file, with a Content-Length or without', async () => {
    const { put, assertGone } = await startServer();
    for (const data of [noise(MiB + 1), noise(32 * MiB)]) {
      for (const body of [data, Readable.from([data])]) {
        assert.equal(await put(body), 413);
        assertGone();
      }
    }
  });

  test('answers 500 and removes its file if the disk is full', async () => {
    const { put, assertGone } = await startServer();
    limitWrites((position) => 10 * KiB - position, 'ENOSPC');
    assert.equal(await put(noise(MiB)), 500);
    assertGone();
  });

  test('removes its file if the client goes away', async () => {
    for (const stored of [0, 1000]) {
      const server = await startServer();
      const client = http
        .request(server.url, { method: 'PUT', agent: false })
        .on('error', () => {});
      client.write(noise(1000));
      await until(
        () => server.done && (!stored || fs.statSync(server.path, { throwIfNoEntry: false })?.size),
      );
      client.destroy();
      await server.done;
      server.assertGone();
    }
  });
});

describe('unzipping from a stream', async () => {
  const entries = [false, true].map((compress) => ({
    name: `${compress}`,
    data: noise(MiB, compress),
    compress,
  }));
  const archive = await makeZip(entries);

  /** Checks too that the temporary file is gone afterwards. */
  async function run(makeStream, visit) {
    const { unzip } = await recipe('Unzipping from a stream');
    const folder = tempDir();
    for (const name of ['TMPDIR', 'TEMP']) {
      const before = process.env[name];
      process.env[name] = folder;
      defer(() =>
        before ? Object.assign(process.env, { [name]: before }) : delete process.env[name],
      );
    }
    await unzip(makeStream(), (...args) => visit(...args, folder)).finally(() =>
      assert.deepEqual([fs.readdirSync(folder), fdsOn(folder)], [[], []]),
    );
  }

  test('gives every entry', async () => {
    const found = {};
    await run(
      () => Readable.from([archive]),
      async (entry, contents, folder) => {
        assert.equal(fs.readdirSync(folder).length, 1);
        found[entry.fileName] = await collect(contents);
      },
    );
    for (const { name, data } of entries) sameBytes(found[name], data);
  });

  test('rejects if the stream fails or is cut short, or if the visitor throws', async () => {
    const missing = () => fs.createReadStream(join(projectDir(), 'missing'));
    await assert.rejects(run(missing, assert.fail), { code: 'ENOENT' });
    await assert.rejects(
      run(() => Readable.from([archive.subarray(0, MiB)]), assert.fail),
      /truncated/,
    );
    await assert.rejects(
      run(
        () => Readable.from([archive]),
        () => Promise.reject(new Error('mine')),
      ),
      /mine/,
    );
  });
});
