import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { isLong, output, projectDir, ROOT, start, TEST_DIR, testIf } from '../support/programs.js';

const CONSUMER = fileURLToPath(new URL('consumer.ts', import.meta.url));
const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');
const node = (...args) => output(start(process.execPath, args));

const SETUPS = [
  ['nodenext as CommonJS', 'main.cts', 'nodenext', 'nodenext', 'main.cjs'],
  ['nodenext as ESM', 'main.mts', 'nodenext', 'nodenext', 'main.mjs'],
  ['bundler', 'main.ts', 'esnext', 'bundler', 'main.js'],
];
for (const [title, name, module, resolution, emitted] of SETUPS) {
  testIf(isLong)(`the types take right calls and reject wrong ones under ${title}`, async () => {
    const folder = projectDir();
    fs.copyFileSync(CONSUMER, join(folder, name));
    const options = `--strict --skipDefaultLibCheck --esModuleInterop --target es2022 --lib es2022,esnext.disposable --types node`;
    await node(
      TSC,
      ...`${options} --module ${module} --moduleResolution ${resolution}`.split(' '),
      join(folder, name),
    );
    assert.equal(await node(join(folder, emitted)), 'import import import import closed');
  });
}

testIf(isLong)('the types compile with the DOM lib, and without esModuleInterop', async () => {
  const path = join(projectDir(), 'main.cts');
  fs.writeFileSync(
    path,
    `import { FdSlicer, open } from 'fd-slicer-next';
    import { WriteStream } from 'fd-slicer-next/capacitor';
    import { openUrl } from 'fd-slicer-next/http';
    import RandomAccessFile = require('fd-slicer-next/random-access-file');
    import SeekStream = require('fd-slicer-next/seek');
    class Mine extends FdSlicer {}
    export async function main() {
      const file: FdSlicer = await open('file').catch(() => new Mine(0));
      const length: number | undefined = file.createReadStream().byteLength;
      const bodies = [new Response(await file.bytes()), new Response(file.readableWebStream())];
      const others = [new WriteStream(), new SeekStream(file), new RandomAccessFile('file')];
      await openUrl(new URL('url'), { fetch, headers: [['a', 'b']] });
      return [length, bodies, others, new Blob([await file.bytes()]), file.pend.pending];
    }`,
  );
  const options =
    '--strict --skipDefaultLibCheck --noEmit --target es2022 --lib es2022,esnext.disposable,dom --types node';
  await node(
    TSC,
    ...options.split(' '),
    '--module',
    'commonjs',
    '--moduleResolution',
    'node10',
    path,
  );
});

for (const format of ['cjs', 'esm']) {
  test(`a consumer bundled and minified by esbuild runs as ${format}`, async () => {
    const outfile = join(projectDir(), format === 'cjs' ? 'out.cjs' : 'out.mjs');
    const options = { bundle: true, minify: true, platform: 'node', target: 'node18' };
    await build({ entryPoints: [CONSUMER], outfile, format, ...options });
    assert.doesNotMatch(fs.readFileSync(outfile, 'utf8'), /["']fd-slicer-next(\/[\w-]+)?["']/);
    assert.equal(await node(outfile), 'import import import import closed');
  });
}

test('the public types hold no `any` and none of the primitives', () => {
  const dist = join(TEST_DIR, 'node_modules/fd-slicer-next/dist');
  const names = fs.readdirSync(dist).filter((name) => /\.d\.c?ts$/.test(name));
  assert.ok(names.length >= 8);
  for (const name of names) {
    const code = fs.readFileSync(join(dist, name), 'utf8').replace(/\/\*\*.*?\*\//gs, '');
    assert.doesNotMatch(code, /\b(any|Storage|Source|Lifetime|Hold|kSource|kState|Spool)\b/, name);
  }
});
