import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ref } from '@vue/reactivity';
import { BufferList } from 'bl';
import { KiB, MiB, noise, sameBytes, tempDir, tempFile } from '../support/data.js';
import { fdsOn, openFd } from '../support/descriptors.js';
import { event, flow } from '../support/events.js';
import { makeZip, readZip } from '../support/zip.js';

const require = createRequire(import.meta.url);
const ours = require('fd-slicer-next');
const yauzl2 = require('yauzl2');

const ENTRIES = [0, 1, 1000, 64 * KiB - 1, 64 * KiB, 200_000, 3 * MiB].flatMap((size) => [
  { name: `stored-${size}`, data: noise(size, size), compress: false },
  { name: `deflated-${size}`, data: noise(size, -size), compress: true },
  { name: `text-${size}`, data: Buffer.alloc(size, 'some text '), compress: true },
]);
const archive = await makeZip(ENTRIES);

function assertAll(read, except = []) {
  for (const { name, data } of ENTRIES)
    if (!except.includes(name)) sameBytes(read(name), data, name);
}

test('extract-zip 2.0.1 extracts every entry byte for byte', async () => {
  const itsYauzl = createRequire(require.resolve('extract-zip')).resolve('yauzl');
  assert.equal(createRequire(itsYauzl)('fd-slicer'), ours);
  const dir = tempDir();
  let reader;
  const onEntry = (_entry, zip) => {
    reader = zip.reader;
  };
  await require('extract-zip')(tempFile(archive), { dir, onEntry });
  assert.ok(reader instanceof ours.FdSlicer);
  assertAll((name) => fs.readFileSync(join(dir, name)));
});

test('yauzl 2 emits every entry to a listener that is added after an await, though the reads are cached', async () => {
  const reader = {
    size: archive.length,
    read: async (at, length) => archive.subarray(at, at + length),
  };
  const cachedFile = ours.createFromFd(openFd(tempFile(archive)), { readAhead: true });
  for (const slicer of [cachedFile, ours.createFromReader(reader)]) {
    const zip = await promisify(yauzl2.fromRandomAccessReader)(slicer, archive.length, {
      autoClose: false,
    });
    const names = [];
    await event(
      zip.on('entry', ({ fileName }) => names.push(fileName)),
      'end',
    );
    assert.deepEqual(
      names,
      ENTRIES.map(({ name }) => name),
    );
  }
});

const SOURCES = {
  'a file': [(path) => promisify(yauzl2.open)(path, { lazyEntries: true }), ours.FdSlicer],
  'a buffer': [
    () => promisify(yauzl2.fromBuffer)(archive, { lazyEntries: true }),
    ours.BufferSlicer,
  ],
  'a list of buffers': [
    () => {
      const list = new BufferList([archive.subarray(0, 100_000), archive.subarray(100_000)]);
      return promisify(yauzl2.fromBuffer)(list, { lazyEntries: true });
    },
    ours.BufferSlicer,
  ],
};
for (const [source, [openZip, Slicer]] of Object.entries(SOURCES)) {
  for (const abandoned of [[], [`stored-${3 * MiB}`, `deflated-${3 * MiB}`]]) {
    const how = abandoned.length ? 'goes on after abandoned entries' : 'reads every entry';
    test(`yauzl 2.10.0 ${how} from ${source}`, async () => {
      const path = tempFile(archive);
      const zip = await openZip(path);
      assert.ok(zip.reader instanceof Slicer);
      const closed = Slicer === ours.FdSlicer && event(zip, 'close');
      const found = await readZip(zip, async (stream, { fileName }) => {
        if (!abandoned.includes(fileName)) return Buffer.concat(await flow(stream));
        await new Promise((resolve) => stream.once('data', () => resolve(stream.destroy())));
      });
      assertAll((name) => found.get(name), abandoned);
      await closed;
      assert.deepEqual(fdsOn(path), []);
    });
  }
}

test("yauzl 2.10.0 gives a buffer's entries to one read() for each 'readable'", async () => {
  const found = await readZip(await SOURCES['a buffer'][0](), async (stream, entry) => {
    if (entry.compressionMethod !== 0) return Buffer.concat(await flow(stream));
    const chunks = [];
    await event(
      stream.on('readable', () => chunks.push(stream.read())),
      'end',
    );
    return Buffer.concat(chunks.filter(Boolean));
  });
  assertAll((name) => found.get(name));
});

for (const readAhead of [false, true]) {
  test(`yauzl 3 reads through fromRandomAccessReader, readAhead ${readAhead}`, async () => {
    const slicer = ours.createFromFd(openFd(tempFile(archive)), { autoClose: true, readAhead });
    const openZip = promisify(require('yauzl').fromRandomAccessReader);
    const zip = await openZip(slicer, archive.length, { lazyEntries: true });
    const closed = event(zip, 'close');
    const found = await readZip(zip);
    assertAll((name) => found.get(name));
    await closed;
  });
}

test('yauzl 3 extracts a zip that was cut into three files, through concat()', async () => {
  // One cut lies in an entry, and the other in the central directory.
  const cuts = [0, MiB + 1, archive.length - 300, archive.length];
  const paths = [0, 1, 2].map((index) => tempFile(archive.subarray(cuts[index], cuts[index + 1])));
  const pieces = paths.map((path) => ours.createFromFd(openFd(path), { autoClose: true }));
  const closed = Promise.all(pieces.map((piece) => event(piece, 'close')));
  const whole = await ours.concat(pieces, { autoClose: true });
  const openZip = promisify(require('yauzl').fromRandomAccessReader);
  const found = await readZip(await openZip(whole, await whole.size(), { lazyEntries: true }));
  assertAll((name) => found.get(name));
  await closed;
  assert.deepEqual(paths.flatMap(fdsOn), []);
});

test("a yauzl 2 zipfile works from inside Vue's ref()", async () => {
  const zip = ref(await promisify(yauzl2.open)(tempFile(archive), { lazyEntries: true })).value;
  const closed = event(zip, 'close');
  const found = await readZip(zip);
  assertAll((name) => found.get(name));
  await closed;
});
