import fs from 'node:fs';
import { BufferList } from 'bl';
import { KiB } from '../support/data.js';
import { copyOfData, FILE_SIZE, input } from './fixtures.js';
import { drain, reading, SLICERS } from './harness.js';

const FILES = 16;

/** The large file's bytes as several files, whose sizes no chunk size lines up with. They are made once. */
function pieces() {
  const size = Math.ceil(FILE_SIZE / FILES) + 1;
  return Array.from({ length: FILES }, (_, index) => {
    const [path, start] = [input(`piece-${index}`), index * size];
    if (!fs.existsSync(path)) {
      fs.writeFileSync(path, copyOfData(start, Math.min(size, FILE_SIZE - start)), { flush: true });
    }
    return path;
  });
}

/** A contender that needs `concat()`, which earlier builds lack. */
function withConcat(make) {
  return () => {
    const ours = SLICERS.ours();
    return ours.concat && make(ours);
  };
}

const joinFiles = withConcat(({ concat, open }) => {
  const paths = pieces();
  return async () => concat(await Promise.all(paths.map((path) => open(path))));
});

function manyBuffers(count, join) {
  const buffers = Array.from({ length: count }, (_, index) => copyOfData(index * KiB, KiB));
  return { size: count * KiB, open: () => join(buffers) };
}

const joinBuffers = (count) => withConcat(({ concat }) => manyBuffers(count, concat));

/** Reads 100 bytes across each boundary between two buffers, in a scattered order. */
async function readBoundaries(slicer, size, consume) {
  const count = size / KiB - 1;
  for (let index = 0; index < count; index++) {
    const position = (((index * 7919) % count) + 1) * KiB - 50;
    consume((await slicer.read(Buffer.allocUnsafe(100), 0, 100, position)).buffer, position);
  }
}

const BUFFER_CONTENDERS = {
  'ours, 10,000': joinBuffers(10_000),
  'ours, 100,000': joinBuffers(100_000),
  'bl, 10,000': () =>
    manyBuffers(10_000, (buffers) => SLICERS.ours().createFromBuffer(new BufferList(buffers))),
};

// Each time includes opening and joining.
export const CONCAT_JOBS = {
  [`concat: one stream over ${FILES} files, 512 MiB`]: {
    contenders: {
      ours: joinFiles,
      'one file': () => () => SLICERS.ours().open(input('large')),
    },
    prepare: (open) =>
      reading(FILE_SIZE, async (consume) => drain((await open()).createReadStream(), 0, consume)),
  },
  'concat: one stream over buffers of 1 KiB': {
    contenders: BUFFER_CONTENDERS,
    prepare: ({ size, open }) =>
      reading(size, async (consume) => drain((await open()).createReadStream(), 0, consume)),
  },
  'concat: a read across each boundary of those buffers': {
    contenders: BUFFER_CONTENDERS,
    prepare: ({ size, open }) =>
      reading((size / KiB - 1) * 100, async (consume) =>
        readBoundaries(await open(), size, consume),
      ),
  },
};
