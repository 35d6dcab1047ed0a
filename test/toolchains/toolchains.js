// The package under old versions of Node, Jest's fake timers and bundlers. Run through runtimes/drive.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { promisify } from 'node:util';
import { MiB, noise, sameBytes, tempDir, tempFile } from '../support/data.js';
import { collect } from '../support/events.js';
import { listen } from '../support/http.js';
import { output, projectDir, start, TEST_DIR, testIf } from '../support/programs.js';
import { needProgram } from '../support/system.js';
import { makeZip } from '../support/zip.js';

const require = createRequire(import.meta.url);
const here = (path) => join(TEST_DIR, 'toolchains', path);

async function assertFailures(node) {
  assert.equal(await output(start(node, [here('failures.cjs'), tempDir()])), '45 cases hold');
}

test("the drop-in's failure cases hold on this Node", () => assertFailures(process.execPath));

for (const version of [10, 12, 14, 16]) {
  const node = here(`node_modules/node-${version}/bin/node`);

  test(`extract-zip extracts a 3 MiB entry on Node ${version}`, async () => {
    const [data, dir] = [noise(3 * MiB), tempDir()];
    const archive = tempFile(await makeZip([{ name: 'entry', data, compress: true }]));
    const program = `require('extract-zip')(process.argv[1], { dir: process.argv[2] })
      .then(() => console.log(typeof require('fd-slicer').open))`;
    assert.equal(
      await output(start(node, ['-e', program, archive, dir], { cwd: TEST_DIR })),
      'function',
    );
    sameBytes(fs.readFileSync(join(dir, 'entry')), data);
  });

  test(`the drop-in's failure cases hold on Node ${version}`, () => assertFailures(node));

  testIf(version > 10)(`the main entry can be imported on Node ${version}`, async () => {
    const program = `import slicers from 'fd-slicer-next'; console.log(typeof slicers.open)`;
    const child = start(node, ['--input-type=module', '-e', program], { cwd: TEST_DIR });
    assert.equal(await output(child), 'function');
  });
}

for (const version of [29, 30]) {
  test(`calls and streams work under the fake timers of Jest ${version}`, async () => {
    const rootDir = projectDir();
    fs.copyFileSync(here('fake-timers.cjs'), join(rootDir, 'timers.test.cjs'));
    const config = {
      rootDir,
      transform: {},
      testRegex: 'test.cjs$',
      cache: false,
      watchman: false,
    };
    const jest = here(`node_modules/jest-${version}/bin/jest.js`);
    const report = JSON.parse(
      await output(start(process.execPath, [jest, '--json', '--config', JSON.stringify(config)])),
    );
    assert.deepEqual([report.numPassedTests, report.numFailedTests], [9, 0]);
  });
}

/** Each resolves to the code of a bundle for the browser. */
const BUNDLERS = {
  browserify: (entry) => collect(require('browserify')(entry).bundle().pipe(new PassThrough())),
  async 'webpack 4'(entry) {
    const path = tempDir();
    // In place of MD4, which OpenSSL 3 refuses. yauzl itself needs `fs` to be empty.
    const settings = {
      entry,
      mode: 'none',
      node: { fs: 'empty' },
      output: { path, hashFunction: 'sha256' },
    };
    const stats = await promisify(require('webpack-4'))(settings);
    assert.deepEqual(stats.toJson().errors, []);
    return fs.readFileSync(join(path, 'main.js'));
  },
};

for (const [name, bundle] of Object.entries(BUNDLERS)) {
  test(`yauzl.fromBuffer and a write stream work in a ${name} bundle, in Chromium`, async () => {
    needProgram('chromium', ['chromium']);
    const data = noise(200_000);
    const archive = await makeZip(
      [true, false].map((compress) => ({ name: `${compress}`, data, compress })),
    );
    const code = await bundle(here('in-browser.cjs'));
    let report;
    const reported = new Promise((resolve) => {
      report = resolve;
    });
    const url = await listen(async (request, response) => {
      if (request.method === 'POST') report(await collect(request));
      const page = `<script>onerror = (body) => fetch('/', { method: 'POST', body })</script><script src="/code"></script>`;
      response.setHeader(
        'content-type',
        request.url === '/code' ? 'text/javascript; charset=utf-8' : 'text/html',
      );
      response.end({ '/code': code, '/archive': archive }[request.url] ?? page);
    });
    const flags =
      '--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync'.split(
        ' ',
      );
    // Chromium refuses to run as root with its sandbox.
    if (process.getuid?.() === 0) flags.push('--no-sandbox');
    const onlyLoopback = '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1';
    const browser = start('chromium', [
      ...flags,
      onlyLoopback,
      `--user-data-dir=${tempDir()}`,
      url,
    ]);
    const result = await reported;
    browser.kill();
    await browser.done;
    sameBytes(result, Buffer.concat([data, data]), result.length < 500 ? String(result) : '');
  });
}
