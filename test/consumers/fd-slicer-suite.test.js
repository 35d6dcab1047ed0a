import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { tempDir } from '../support/data.js';
import { output, projectDir, start } from '../support/programs.js';

const require = createRequire(import.meta.url);

test("fd-slicer's own suite passes 18 of 18", async () => {
  // The suite keeps its files beside itself, and several runtimes may run it at once. So each runs a
  // copy, from a folder where `require('../')` still names fd-slicer. That is pointed at this package.
  const suite = join(tempDir(dirname(require.resolve('fd-slicer-original'))), 'test.js');
  fs.copyFileSync(require.resolve('fd-slicer-original/test/test.js'), suite);
  const preload = join(projectDir(), 'preload.cjs');
  fs.writeFileSync(
    preload,
    `const ours = require('fd-slicer-next');
    let made = 0;
    const counted = (make) => (...args) => { made++; return make(...args); };
    const id = require.resolve('fd-slicer-original');
    const spied = { createFromFd: counted(ours.createFromFd), createFromBuffer: counted(ours.createFromBuffer) };
    require.cache[id] = { id, filename: id, loaded: true, exports: spied };
    process.on('exit', () => console.log('slicers made:', made));`,
  );
  const mocha = [require.resolve('mocha/bin/mocha.js'), '--no-color', '--check-leaks'];
  const args = [...mocha, '--timeout', '20000', '--require', preload, suite];
  const report = await output(start(process.execPath, args));
  assert.match(report, /\b18 passing/);
  assert.match(report, /slicers made: 18$/);
});
