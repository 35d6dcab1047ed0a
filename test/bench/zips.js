import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { assertData, ENTRIES, emptyOutputDir, input } from './fixtures.js';
import { floorOver } from './floor.js';
import { mapValues, reading, require, SLICERS } from './harness.js';

const LAZY = { lazyEntries: true };

const floor = (name) => () => floorOver(input(name));

const throughSlicer = (load, options) => () => {
  const [{ createFromFd }, yauzl] = [load(), require('yauzl')];
  return (path) => {
    const slicer = createFromFd(fs.openSync(path, 'r'), { autoClose: true, ...options });
    return promisify(yauzl.fromRandomAccessReader)(slicer, fs.statSync(path).size, LAZY);
  };
};

function ownReader() {
  const open = promisify(require('yauzl').open);
  return (path) => open(path, LAZY);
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

/** Loads `dependent` unmodified, over each slicer. The variable is set for the others too. */
function over(dependent, zip, cached) {
  const slicers = { ours: SLICERS.ours, 'fd-slicer': SLICERS['fd-slicer'], floor: floor(zip) };
  return mapValues(slicers, (load) => () => {
    if (cached) process.env.FD_SLICER_READ_AHEAD = '1';
    const id = require.resolve('fd-slicer');
    require.cache[id] = { id, filename: id, loaded: true, exports: load() };
    return require(dependent);
  });
}

const listEntries = (yauzl) => {
  const names = [];
  return {
    async run() {
      const zip = await promisify(yauzl.open)(input('stored.zip'), LAZY);
      zip.on('entry', (entry) => zip.readEntry(names.push(entry.fileName)));
      await new Promise((resolve) => zip.on('end', resolve).readEntry());
    },
    verify: () =>
      assert.deepEqual(
        names,
        Array.from({ length: ENTRIES }, (_, i) => String(i)),
      ),
  };
};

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

export const ZIP_JOBS = {};
for (const cached of [false, true]) {
  const how = cached ? 'FD_SLICER_READ_AHEAD=1' : 'by default';
  Object.assign(ZIP_JOBS, {
    [`yauzl 2 lists 10,000 entries, ${how}`]: {
      contenders: over('yauzl2', 'stored.zip', cached),
      prepare: listEntries,
    },
    [`yauzl 2 reads 10,000 entries, ${how}`]: {
      contenders: over('yauzl2', 'stored.zip', cached),
      prepare: (yauzl) => readEntries((path) => promisify(yauzl.open)(path, LAZY)),
    },
    [`extract-zip, 10,000 entries of 2 KiB, ${how}`]: {
      contenders: over('extract-zip', 'small.zip', cached),
      prepare: extracting('small.zip', ENTRIES, 2048),
    },
  });
}
Object.assign(ZIP_JOBS, {
  'extract-zip, 100 entries of 1 MB': {
    contenders: over('extract-zip', 'large.zip'),
    prepare: extracting('large.zip', 100, 1_000_000),
  },
  'yauzl 3 reads 10,000 entries': {
    contenders: {
      ours: throughSlicer(SLICERS.ours),
      'ours, readAhead': throughSlicer(SLICERS.ours, { readAhead: true }),
      'its own reader': ownReader,
      floor: throughSlicer(floor('stored.zip')),
    },
    prepare: readEntries,
  },
});
