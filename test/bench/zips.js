import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { assertData, ENTRIES, emptyOutputDir, input } from './fixtures.js';
import { mapValues, reading, require, SLICERS } from './harness.js';

const LAZY = { lazyEntries: true };

const throughSlicer = (options) => () => {
  const [{ createFromFd }, yauzl] = [SLICERS.ours(), require('yauzl')];
  return (path) => {
    const slicer = createFromFd(fs.openSync(path, 'r'), { autoClose: true, ...options });
    return promisify(yauzl.fromRandomAccessReader)(slicer, fs.statSync(path).size, LAZY);
  };
};

function ownReader() {
  const open = promisify(require('yauzl').open);
  return (path) => open(path, LAZY);
}

/** The floor: no I/O, no queue and no checks, which leaves yauzl and Node's streams. */
function fromMemory() {
  const [data, yauzl] = [fs.readFileSync(input('stored.zip')), require('yauzl')];
  const reader = Object.assign(new EventEmitter(), {
    ref() {},
    unref() {},
    read(target, offset, length, at, done) {
      process.nextTick(done, null, data.copy(target, offset, at, at + length));
    },
    createReadStream: ({ start, end }) =>
      new Readable({
        read() {
          this.push(Buffer.from(data.subarray(start, end)));
          this.push(null);
        },
      }),
  });
  return () => promisify(yauzl.fromRandomAccessReader)(reader, data.length, LAZY);
}

const readEntries = (openZip) =>
  reading(ENTRIES * 2048, async (consume) => {
    const zip = await openZip(input('stored.zip'));
    let position = 0;
    const onData = (chunk) => {
      consume(chunk, position);
      position += chunk.length;
    };
    const next = () => zip.readEntry();
    zip.on('entry', (entry) =>
      zip.openReadStream(entry, (error, stream) => {
        assert.ifError(error);
        stream.on('data', onData).on('end', next);
      }),
    );
    await new Promise((resolve) => zip.on('end', resolve).readEntry());
  });

const EXTRACTORS = mapValues(SLICERS, (load) => () => {
  const id = require.resolve('fd-slicer');
  require.cache[id] = { id, filename: id, loaded: true, exports: load() };
  return require('extract-zip');
});

const extracting = (name, count, size) => (extract) => {
  const dir = emptyOutputDir();
  return {
    run: () => extract(input(name), { dir }),
    verify() {
      for (let i = 0; i < count; i++) {
        const bytes = fs.readFileSync(join(dir, `${i}`));
        assert.equal(bytes.length, size);
        assertData(bytes, i * size);
      }
    },
  };
};

export const ZIP_JOBS = {
  'yauzl 3, 10,000 entries, readAhead': {
    contenders: {
      ours: throughSlicer({ readAhead: true }),
      'its own reader': ownReader,
      'a bare reader over memory': fromMemory,
    },
    prepare: readEntries,
  },
  'yauzl 3, 10,000 entries, default options': {
    contenders: { ours: throughSlicer(), 'its own reader': ownReader },
    prepare: readEntries,
  },
  'extract-zip, 2,000 entries of 2 KiB': {
    contenders: EXTRACTORS,
    prepare: extracting('small.zip', 2000, 2048),
  },
  'extract-zip, 100 entries of 1 MB': {
    contenders: EXTRACTORS,
    prepare: extracting('large.zip', 100, 1_000_000),
  },
};
