import assert from 'node:assert/strict';
import { MiB, noise, sha256, tempFile } from '../support/data.js';
import { assertFails, example, output } from '../support/programs.js';
import { makeZip } from '../support/zip.js';

const listing = (entries) => entries.map(({ name, data }) => `${sha256(data)} ${name}`).join('\n');

describe('header-sections.js', () => {
  function build(headerLength) {
    const sections = [noise(MiB), noise(0), noise(777)].map((data, i) => ({ name: `s${i}`, data }));
    const header = () => sections.map(({ name, data }) => `${name} ${data.length}`).join('\n');
    sections[0].name += 'x'.repeat(headerLength - header().length);
    const parts = [Buffer.from(`${header()}\n%%END%%\n`), ...sections.map(({ data }) => data)];
    return { sections, bytes: Buffer.concat(parts) };
  }

  test('finds a marker that spans two chunks, reads every section, and closes once', async () => {
    const before = `import fs from 'node:fs';
      const { close } = fs;
      fs.close = (...args) => { console.log('close'); close(...args); };`;
    for (const headerLength of [50, 4087, 4088, 4092, 4095, 4096]) {
      const { sections, bytes } = build(headerLength);
      const printed = await output(example('header-sections.js', [tempFile(bytes)], { before }));
      assert.equal(printed, `${listing(sections)}\nclose`);
    }
  });

  test('fails on a cut-off section or a missing marker', async () => {
    await assertFails(
      example('header-sections.js', [tempFile(build(50).bytes.subarray(0, -1))]),
      /EPARTIALREAD/,
    );
    await assertFails(example('header-sections.js', [tempFile('a 1')]), /no end marker/);
  });

  test('fails on a malformed length, and on lengths that leave bytes over', async () => {
    const CASES = { 'a \nb 2': /malformed line/, 'a 2.5': /malformed line/, 'a 1': /longer than/ };
    for (const [header, reason] of Object.entries(CASES)) {
      await assertFails(
        example('header-sections.js', [tempFile(`${header}\n%%END%%\nxy`)]),
        reason,
      );
    }
  });
});

test('nested-zip.js reads a zip inside a zip, and writes no file', async () => {
  const entries = Array.from({ length: 50 }, (_, i) => ({
    name: `e${i}`,
    data: noise(i ** 3, i),
    compress: i % 2 === 0,
  }));
  const inner = await makeZip(entries);
  const path = tempFile(
    await makeZip([
      { name: 'first', data: noise(999), compress: true },
      { name: 'inner.zip', data: inner, compress: false },
      { name: 'last', data: inner, compress: true },
    ]),
  );
  const before = `import fs from 'node:fs';
    fs.write = fs.writev = fs.writeFile = () => process.exit(2);`;
  assert.equal(
    await output(example('nested-zip.js', [path, 'inner.zip'], { before })),
    listing(entries),
  );
  await assertFails(example('nested-zip.js', [path, 'last']), /not stored/);
});

test('nested-zip.js fails if an entry or a name in the inner zip is damaged', async () => {
  const wrap = (data) => makeZip([{ name: 'inner.zip', data, compress: false }]);
  const run = (bytes) => example('nested-zip.js', [tempFile(bytes), 'inner.zip']);
  const inner = await makeZip([{ name: 'entry', data: noise(1000), compress: false }]);
  await assertFails(run(await wrap(Buffer.from(inner).fill(0, 500, 508))), /entry is damaged/);
  const outer = await wrap(inner);
  outer.write('other', outer.lastIndexOf('entry'));
  await assertFails(run(outer), /inner.zip is damaged/);
});
