// The parsers of docs/recipes.md, and the manual's HTTP blocks on other versions of Node.
// Run through runtimes/drive.js, after uploading.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { Uint8ArrayWriter } from '@zip.js/zip.js';
import { concat, createFromBuffer, open } from 'fd-slicer-next';
import { openUrl } from 'fd-slicer-next/http';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { defer } from '../support/cleanup.js';
import { KiB, MiB, noise, tempFile } from '../support/data.js';
import { until } from '../support/events.js';
import { rangeAnswer, serveRanges } from '../support/http.js';
import {
  importFromManual,
  needsServers,
  PAGES,
  read,
  serversDir,
  snippetsIn,
  taken,
} from '../support/manual.js';
import { nodeOf, output, start, TEST_DIR } from '../support/programs.js';
import { makeZip } from '../support/zip.js';

async function onFile(content) {
  const path = tempFile(content);
  const slicer = await open(path);
  defer(() => slicer.close());
  return { slicer, cut: () => fs.truncateSync(path, 100) };
}

/** Each makes a slicer over `content`. `cut()` removes most of the data behind it. */
const SOURCES = {
  'a file': onFile,
  'a buffer': (content) => ({ slicer: createFromBuffer(content) }),
  async 'a view'(content) {
    const { slicer, cut } = await onFile(Buffer.concat([noise(7), content, noise(99)]));
    return { slicer: slicer.slice(7, 7 + content.length), cut };
  },
  async 'a URL'(content) {
    let served = content;
    const { url } = await serveRanges(content, (_answer, { request }) =>
      rangeAnswer(served, request.headers.range),
    );
    const slicer = await openUrl(url, { readAhead: false });
    defer(() => slicer.close());
    const cut = () => {
      served = content.subarray(0, 100);
    };
    return { slicer, cut, code: 'ECHANGED' };
  },
  async 'a concat()'(content) {
    const { slicer: middle, cut } = await onFile(content.subarray(10, -10));
    const slicer = await concat([content.subarray(0, 10), middle, content.subarray(-10)]);
    defer(() => slicer.close());
    return { slicer, cut };
  },
};

const entries = [
  { name: 'stored', data: noise(MiB), compress: false },
  { name: 'deflated', data: noise(300 * KiB, 1), compress: true },
  { name: 'small', data: Buffer.from('abc'), compress: false },
  { name: 'empty', data: Buffer.alloc(0), compress: false },
];
const zip = {
  content: await makeZip(entries),
  expected: entries.map(({ name, data }) => [name, data]),
};

const rows = Array.from({ length: 3000 }, (_, id) => ({
  id,
  text: noise(200, id).toString('hex'),
}));
const columnData = [
  { name: 'id', type: 'INT32', data: rows.map(({ id }) => id) },
  { name: 'text', type: 'STRING', data: rows.map(({ text }) => text) },
];

/** `parse(recipe, slicer, onListed)` calls `onListed` between a zip's directory and its entries. */
const PARSERS = {
  'zip.js': {
    ...zip,
    async parse({ openZip }, slicer, onListed) {
      const [listed, found] = [await (await openZip(slicer)).getEntries(), []];
      onListed?.();
      for (const entry of listed) {
        found.push([entry.filename, Buffer.from(await entry.getData(new Uint8ArrayWriter()))]);
      }
      return found;
    },
  },
  unzipper: {
    ...zip,
    parse: ({ withZip }, slicer, onListed) =>
      withZip(slicer, ({ files }) => {
        onListed?.();
        return Promise.all(files.map(async (file) => [file.path, await file.buffer()]));
      }),
  },
  hyparquet: {
    content: Buffer.from(parquetWriteBuffer({ columnData, rowGroupSize: 1000 })),
    expected: rows,
    parse: ({ readRows }, slicer) => readRows(slicer),
  },
};

/** Calls `action` once the slicer has reported its size. */
function afterSize(slicer, action) {
  const size = slicer.size.bind(slicer);
  slicer.size = () => size().finally(action);
}

for (const [heading, { content, expected, parse }] of Object.entries(PARSERS)) {
  const load = () => importFromManual('docs/recipes.md', heading, serversDir());

  for (const [source, make] of Object.entries(SOURCES)) {
    describe(`${heading} over ${source}`, () => {
      test('reads everything, and keeps no reference', async () => {
        const { slicer } = await make(content);
        assert.deepEqual(await parse(await load(), slicer), expected);
        await until(() => slicer.refCount === 0);
      });

      test('rejects data that lacks its end', async () => {
        const { slicer } = await make(content.subarray(0, -1000));
        await assert.rejects(parse(await load(), slicer), /central directory|FILE_ENDED|PAR1/i);
      });

      // A buffer can't become shorter.
      if (source === 'a buffer') return;

      test('fails with our code if the data is cut after its size was read', async () => {
        const { slicer, cut, code = 'EPARTIALREAD' } = await make(content);
        afterSize(slicer, cut);
        await assert.rejects(parse(await load(), slicer), { code });
        await until(() => slicer.refCount === 0);
      });

      if (content !== zip.content) return;

      test('fails with our code if the data is cut after the entries were listed', async () => {
        const { slicer, cut, code = 'EPARTIALREAD' } = await make(content);
        await assert.rejects(parse(await load(), slicer, cut), { code });
        await until(() => slicer.refCount === 0);
      });
    });
  }
}

test('zip.js rejects an entry that is damaged', async () => {
  const recipe = await importFromManual('docs/recipes.md', 'zip.js', serversDir());
  const damaged = Buffer.from(zip.content);
  damaged[1000] ^= 1;
  await assert.rejects(PARSERS['zip.js'].parse(recipe, createFromBuffer(damaged)), /CRC/);
});

test('hyparquet gets the options, and reads a small file', async () => {
  const { readRows } = await importFromManual('docs/recipes.md', 'hyparquet', serversDir());
  const small = parquetWriteBuffer({
    columnData: columnData.map((column) => ({ ...column, data: column.data.slice(0, 2) })),
  });
  const { slicer } = await onFile(Buffer.from(small));
  assert.deepEqual(await readRows(slicer, { columns: ['id'] }), [{ id: 0 }, { id: 1 }]);
});

for (const version of ['18.18', 24, 26]) {
  test(`the blocks that send or receive with Node's own modules work on Node ${version}`, async () => {
    const args = ['runtimes/drive.js', 'examples/uploading.test.js', 'examples/recipes.test.js'];
    const env = { ...process.env, TEST_ONLY: 'part' };
    const printed = await output(start(nodeOf(version), args, { cwd: TEST_DIR, env }));
    assert.match(printed, /^\d+ passed, 0 failed$/);
  });
}

test('these tests and those of uploading.js have run every block that npm test leaves to them', () => {
  const blocks = PAGES.flatMap((page) => snippetsIn(read(page))).map(({ code }) => code);
  const heavy = blocks.filter(needsServers);
  assert.ok(heavy.length > 0);
  assert.deepEqual(
    heavy.filter((code) => !taken.has(code)),
    [],
  );
});
