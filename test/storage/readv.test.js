// A stream fetches ahead through `fs.readv`, but only where that changes nothing for a double of `fs`.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createFromFd } from 'fd-slicer-next';
import { defer } from '../support/cleanup.js';
import { MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { collect } from '../support/events.js';
import { onFd } from '../support/kinds.js';
import { isNode, nodeMajor, output, script, testIf } from '../support/programs.js';

const DATA = noise(2 * MiB + 3);

/** Puts in a double that has the source text of Node's own function, and so passes for it. */
function disguise(double) {
  const { readv } = fs;
  defer(() => Object.assign(fs, { readv }));
  const binding = { readBuffers: (...args) => double(readv, ...args) };
  fs.readv = (...args) => binding.readBuffers(...args);
}

testIf(isNode)(
  "Node's own fs.readv fills the chunks of a long stream, also on a view",
  async () => {
    let count = 0;
    disguise((readv, fd, targets, position, callback) =>
      readv(fd, targets, position, (error, found) => {
        count += found;
        callback(error, found);
      }),
    );
    sameBytes(await collect(onFd(DATA).slicer.slice(5).createReadStream()), DATA.subarray(5));
    assert.ok(count > MiB);
  },
);

for (const [fault, error] of [
  ['gives other bytes than fs.read', null],
  ['fails', new Error('mine')],
]) {
  test(`fs.readv is not used if it ${fault}`, async () => {
    disguise((_readv, _fd, targets, _position, callback) =>
      setImmediate(callback, error, Buffer.concat(targets.map((each) => each.fill(7))).length),
    );
    sameBytes(await collect(onFd(DATA).slicer.createReadStream()), DATA);
  });
}

test('fs.readv need not exist', async () => {
  disguise();
  fs.readv = undefined;
  sameBytes(await collect(onFd(DATA).slicer.createReadStream()), DATA);
});

test("a wrapper around fs.read, or a handle's read, sees every byte", async () => {
  const { slicer, path } = onFd(DATA);
  const handle = await fs.promises.open(path);
  defer(() => handle.close());
  const overHandle = createFromFd(handle);
  for (const each of [slicer, overHandle]) sameBytes(await collect(each.createReadStream()), DATA);

  let seen = 0;
  const { read } = fs;
  defer(() => Object.assign(fs, { read }));
  fs.read = (...args) => {
    seen += args[3];
    read(...args);
  };
  sameBytes(await collect(slicer.createReadStream({ end: DATA.length })), DATA);
  assert.equal(seen, DATA.length);

  fs.read = read;
  handle.read = (...args) => {
    seen += args[2];
    return Object.getPrototypeOf(handle).read.apply(handle, args);
  };
  sameBytes(await collect(overHandle.createReadStream({ end: DATA.length })), DATA);
  assert.equal(seen, 2 * DATA.length);
});

// mock-fs 5 crashes at load on Node 26.
testIf(isNode && nodeMajor < 26)("under mock-fs, a stream gives the mock's bytes", async () => {
  const child = script(
    `const fs = require('node:fs');
    const mock = require('mock-fs');
    const { createFromFd } = require('fd-slicer-next');
    const real = fs.openSync(process.argv[2]);
    const data = Buffer.alloc(2e6, 'mock');
    mock({ '/file': data });
    let fd = fs.openSync('/file');
    // The mock's number is then also that of a real file.
    while (fd < real) fd = fs.openSync('/file');
    createFromFd(fd).createReadStream().toArray().then((chunks) => {
      mock.restore();
      console.log(Buffer.concat(chunks).equals(data));
    });`,
    { name: 'main.cjs', args: [tempFile(DATA)] },
  );
  assert.equal(await output(child), 'true');
});
