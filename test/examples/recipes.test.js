// The recipes of the manual that are functions.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { createFromBuffer, open } from 'fd-slicer-next';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { fdsOn } from '../support/descriptors.js';
import { collect, until } from '../support/events.js';
import { limitWrites } from '../support/fs-double.js';
import { listen, request } from '../support/http.js';
import { importFromManual } from '../support/manual.js';
import { projectDir } from '../support/programs.js';
import { makeZip } from '../support/zip.js';

const recipe = (heading) => importFromManual('docs/recipes.md', heading);

/** Joins a recipe that makes a slicer with the recipe that reads a zip, as the manual does. */
async function unzipping(heading, name) {
  const [{ [name]: withSlicer }, { readZip }] = await Promise.all(
    [heading, 'Reading a zip'].map(recipe),
  );
  return (input, visit) => withSlicer(input, (zip) => readZip(zip, visit));
}

/** Collects the codes of the errors that a recipe logs, instead of printing them. */
function loggedCodes() {
  const [codes, { error: original }] = [[], console];
  console.error = ({ code }) => codes.push(code);
  defer(() => Object.assign(console, { error: original }));
  return codes;
}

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
    const logged = loggedCodes();
    limitWrites((position) => 10 * KiB - position, 'ENOSPC');
    assert.deepEqual([await put(noise(MiB)), logged], [500, ['ENOSPC']]);
    assertGone();
  });

  test('removes its file if the client goes away', async () => {
    loggedCodes();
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

describe('receiving parts in any order', () => {
  const PART = 100 * KiB;
  const data = noise(20 * PART + 123);
  const indexes = [...Array(21).keys()];
  const bytesOf = (index) => data.subarray(index * PART, (index + 1) * PART);
  const rangeOf = (index) =>
    `bytes ${index * PART}-${index * PART + bytesOf(index).length - 1}/${data.length}`;

  async function startServer() {
    const { partReceiver } = await recipe('Receiving parts in any order');
    const path = join(tempDir(), 'upload');
    const file = await open(path, 'wx');
    defer(() => file.close());
    const handle = partReceiver(file, data.length, PART);
    const results = [];
    const url = await listen((...args) => results.push(handle(...args)));
    const optionsFor = (range, headers) => ({
      method: 'PUT',
      headers: { connection: 'keep-alive', ...(range && { 'content-range': range }), ...headers },
    });
    const put = async (range, body, headers) =>
      (await request(url, { ...optionsFor(range, headers), body })).status;
    const completions = async () => (await Promise.all(results)).filter(Boolean).length;

    async function putAll(list) {
      const statuses = await Promise.all(list.map((index) => put(rangeOf(index), bytesOf(index))));
      assert.deepEqual(new Set(statuses), new Set([204]));
    }

    return {
      url,
      file,
      path,
      put,
      putAll,
      completions,
      putAllBut: (left) => putAll(indexes.filter((index) => index !== left)),
      /** Resolves to a request of which the file has received the first bytes, all of them wrong. */
      async begin(index) {
        const wrong = noise(1000, 'wrong');
        const client = http.request(url, { ...optionsFor(rangeOf(index)), agent: false });
        client.on('error', () => {}).write(wrong);
        await until(() => fs.readFileSync(path).includes(wrong));
        return client;
      },
      /** Checks that the file is incomplete until this part is sent, and right afterwards. */
      async assertLacksOnly(index) {
        assert.equal(await completions(), 0);
        await putAll([index]);
        assert.deepEqual([await completions(), file.refCount], [1, 0]);
        sameBytes(fs.readFileSync(path), data);
      },
    };
  }

  test('stores parts that arrive backwards and at once, and reports the last', async () => {
    const { putAll, assertLacksOnly } = await startServer();
    await putAll(indexes.slice(1).reverse());
    await assertLacksOnly(0);
  });

  test('refuses a body that is too long or too short, and spares the next part', async () => {
    for (const index of [3, 20]) {
      const { put, putAllBut, assertLacksOnly } = await startServer();
      const { length } = bytesOf(index);
      await putAllBut(index);
      for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
        const statuses = [];
        for (const size of [length + 1, MiB, length - 1, 0]) {
          statuses.push(await put(rangeOf(index), noise(size, 'wrong'), headers));
        }
        assert.deepEqual(statuses, [413, 413, 400, 400]);
      }
      await assertLacksOnly(index);
    }
  });

  test('writes nothing for a range that is malformed or is not one of the parts', async () => {
    const { put, path, completions } = await startServer();
    const size = data.length;
    const malformed = [
      undefined,
      'bytes',
      `bytes -1-5/${size}`,
      `bytes 0-${PART - 1}/*`,
      `bytes=0-${PART - 1}`,
    ];
    const outside = [
      `bytes ${21 * PART}-${22 * PART - 1}/${size}`,
      `bytes ${21 * PART}-${size - 1}/${size}`,
      `bytes ${20 * PART}-${21 * PART - 1}/${size}`,
      `bytes 1-${PART}/${size}`,
      `bytes 0-${PART}/${size}`,
      `bytes 0-${PART - 1}/${size + 1}`,
      `bytes ${'9'.repeat(400)}-0/${size}`,
    ];
    for (const range of malformed) assert.equal(await put(range, bytesOf(0)), 400, range);
    for (const range of outside) assert.equal(await put(range, bytesOf(0)), 416, range);
    assert.deepEqual([fs.statSync(path).size, await completions()], [0, 0]);
  });

  test('keeps the first copy of a part that is sent twice, and counts it once', async () => {
    const { put, putAllBut, assertLacksOnly } = await startServer();
    await putAllBut(5);
    assert.equal(await put(rangeOf(6), noise(PART, 'wrong')), 200);
    await assertLacksOnly(5);
  });

  test("acknowledges a retry by the manual's own client after the file was closed", async () => {
    const { url, file, putAllBut, assertLacksOnly, completions } = await startServer();
    await putAllBut(5);
    await assertLacksOnly(5);
    await file.close();
    const part = (await createFromBuffer(data).split(PART))[5];
    const body = part.createReadStream();
    const headers = { 'content-range': `bytes ${part.start}-${part.end - 1}/${data.length}` };
    const { status } = await fetch(url, { method: 'PUT', headers, body, duplex: 'half' });
    assert.deepEqual([status, body.readableEnded, await completions()], [200, true, 1]);
  });

  test('answers 409 while a part is being written, and takes it after that client has gone', async () => {
    const { begin, put, putAllBut, assertLacksOnly } = await startServer();
    loggedCodes();
    const client = await begin(5);
    assert.equal(await put(rangeOf(5), bytesOf(5)), 409);
    await putAllBut(5);
    client.destroy();
    await assertLacksOnly(5);
  });

  test('answers 500 and logs the error if the disk is full', async () => {
    const { put, completions } = await startServer();
    const logged = loggedCodes();
    limitWrites((position) => 10 * KiB - position, 'ENOSPC');
    assert.deepEqual([await put(rangeOf(0), bytesOf(0)), await completions()], [500, 0]);
    assert.deepEqual(logged, ['ENOSPC']);
  });
});

describe('a zip in pieces', () => {
  const entries = [false, true].map((compress) => ({
    name: `${compress}`,
    data: noise(MiB, compress),
    compress,
  }));

  /** Cuts a zip inside each of its entries. `run()` checks too that it leaves no file open. */
  async function cutUp(edit = () => {}) {
    const unzipPieces = await unzipping('A zip in pieces', 'withPieces');
    const [archive, folder] = [await makeZip(entries), tempDir()];
    edit(archive);
    const paths = [0, 1, 2].map((index) => {
      const path = join(folder, `archive.zip.00${index + 1}`);
      fs.writeFileSync(path, archive.subarray(index * 700 * KiB, (index + 1) * 700 * KiB));
      return path;
    });
    const run = (list, visit) =>
      unzipPieces(list, visit).finally(() => assert.deepEqual(fdsOn(folder), []));
    return { paths, run };
  }

  test('gives every entry of three files', async () => {
    const { paths, run } = await cutUp();
    const found = {};
    await run(paths, async (entry, contents) => {
      found[entry.fileName] = await collect(contents);
    });
    for (const { name, data } of entries) sameBytes(found[name], data);
  });

  test('rejects if a piece is missing or left out, or becomes shorter', async () => {
    const { paths, run } = await cutUp();
    await assert.rejects(run([paths[0], `${paths[1]}x`, paths[2]], assert.fail), {
      code: 'ENOENT',
    });
    await assert.rejects(run([paths[0], paths[1]], assert.fail), /truncated/);
    await assert.rejects(run([paths[0], paths[2]], assert.fail), /EOF/);
    const cutAndRead = (_entry, contents) => {
      fs.truncateSync(paths[1], 1000);
      return collect(contents);
    };
    await assert.rejects(run(paths, cutAndRead), { code: 'EPARTIALREAD' });
  });

  test('rejects if two pieces within an entry have changed places', async () => {
    const { paths, run } = await cutUp();
    const first = fs.readFileSync(paths[0]);
    const [a, b, c] = [0, 1, 2].map((index) => {
      const path = `${paths[0]}.${index}`;
      fs.writeFileSync(path, first.subarray(index * 250 * KiB, (index + 1) * 250 * KiB));
      return path;
    });
    const read = (_entry, contents) => collect(contents);
    await run([a, b, c, ...paths.slice(1)], read);
    await assert.rejects(run([a, c, b, ...paths.slice(1)], read), /false is damaged/);
  });

  test('rejects a multi-disk archive', async () => {
    // This field of the last record is the number of its disk.
    const { paths, run } = await cutUp((archive) => archive.writeUInt16LE(2, archive.length - 18));
    await assert.rejects(run(paths, assert.fail), /multi-disk/);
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
    const unzip = await unzipping('A zip from a stream', 'withSpooled');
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
