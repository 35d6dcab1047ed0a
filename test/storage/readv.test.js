// A stream prefetches through `fs.readv`, but only where that changes nothing for a mock of `fs`.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createFromFd } from 'fd-slicer-next';
import { defer } from '../support/cleanup.js';
import { MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { collect } from '../support/events.js';
import { replace, spyOnBinding } from '../support/fs-double.js';
import { forEachKind, isFd, onFd } from '../support/kinds.js';
import { isNode, nodeMajor, output, script, testIf } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';

const DATA = noise(2 * MiB + 3);

async function openHandle(data = DATA) {
  const handle = await fs.promises.open(tempFile(data));
  defer(() => handle.close());
  return handle;
}

/** Installs a mock that has the source text of Node's own function, and so passes for it. */
function disguise(double) {
  const { readv } = fs;
  defer(() => Object.assign(fs, { readv }));
  const binding = { readBuffers: (...args) => double(readv, ...args) };
  fs.readv = (...args) => binding.readBuffers(...args);
}

const OPENERS = {
  'fs.readv': () => onFd(DATA).slicer,
  'readv of a FileHandle': async () => createFromFd(await openHandle()),
};

for (const [name, make] of Object.entries(OPENERS)) {
  testIf(isNode)(
    `Node's own ${name} fills the chunks of a long stream, also on a view`,
    async () => {
      const slicer = await make();
      const asked = spyOnBinding('readBuffers');
      for (const [source, start] of [
        [slicer, 0],
        [slicer.slice(5), 5],
      ]) {
        asked.length = 0;
        sameBytes(await collect(source.createReadStream()), DATA.subarray(start));
        const total = asked.flat().reduce((sum, length) => sum + length, 0);
        assert.ok(total > MiB, `readv was asked for ${total} bytes`);
      }
    },
  );
}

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

/**
 * Declares a test for each reader. `make` resolves to a `slicer` whose data begins at `margin` in its
 * file, and to `wrap(note)`, which installs a wrapper that calls `note(bytes, position)`.
 */
function testWrapper(title, make) {
  for (const { name, open } of READERS) {
    test(`${title} sees every byte of ${name}`, async () => {
      const { slicer, margin, wrap } = await make();
      // After this the slicer trusts readv. The later range lies past all that it may have cached.
      await collect(slicer.createReadStream({ end: MiB / 2 }));
      const seen = Buffer.alloc(DATA.length + 2 * margin);
      wrap((bytes, position) => seen.set(bytes, position));
      sameBytes((await drain(open(slicer, { start: MiB }))).bytes, DATA.subarray(MiB));
      sameBytes(seen.subarray(margin + MiB, margin + DATA.length), DATA.subarray(MiB), 'seen:');
    });
  }
}

forEachKind(
  ({ make }) =>
    testWrapper('a wrapper around fs.read', async () => {
      const { slicer, path } = await make(DATA);
      const wrap = (note) =>
        replace('read', (real, fd, target, offset, length, position, callback) =>
          real(fd, target, offset, length, position, (error, count) => {
            note(target.subarray(offset, offset + count), position);
            callback(error, count);
          }),
        );
      return { slicer, wrap, margin: (fs.statSync(path).size - DATA.length) / 2 };
    }),
  isFd,
);

for (const margin of [0, 8]) {
  testWrapper(`a wrapper around a handle's read${margin ? ', under a view,' : ''}`, async () => {
    const handle = await openHandle(Buffer.concat([Buffer.alloc(margin), DATA]));
    const { read } = handle;
    const wrap = (note) => {
      handle.read = async (target, offset, length, position) => {
        const result = await read.call(handle, target, offset, length, position);
        note(target.subarray(offset, offset + result.bytesRead), position);
        return result;
      };
    };
    const slicer = createFromFd(handle);
    return { slicer: margin ? slicer.slice(margin) : slicer, wrap, margin };
  });
}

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
