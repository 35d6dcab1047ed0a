// Copies a zip's entries, one after the other, into a buffer through write streams, and posts it.
const slicers = require('fd-slicer');
const yauzl = require('yauzl2');

/** Goes on only if a write past the limit gives its error, and no 'finish'. */
function overfill(next) {
  const stream = slicers.createFromBuffer(Buffer.alloc(8)).createWriteStream({ end: 4 });
  const seen = [];
  stream.on('error', (error) => seen.push(error.code)).on('finish', () => seen.push('finish'));
  stream.write('abc');
  stream.end('def');
  setTimeout(() => {
    if (String(seen) !== 'ETOOBIG') throw new Error(`an overfull stream gave "${seen}"`);
    next();
  }, 50);
}

function copyEntries(zip) {
  if (!slicers.open || !(zip.reader instanceof slicers.BufferSlicer)) throw new Error('not ours');
  const target = slicers.createFromBuffer(Buffer.alloc(400000));
  let start = 0;
  zip.on('entry', (entry) => {
    zip.openReadStream(entry, (error, stream) => {
      if (error) throw error;
      stream.pipe(target.createWriteStream({ start })).on('finish', () => zip.readEntry());
      start += entry.uncompressedSize;
    });
  });
  zip.on('end', () => overfill(() => fetch('/', { method: 'POST', body: target.buffer })));
  zip.readEntry();
}

fetch('/archive')
  .then((response) => response.arrayBuffer())
  .then((bytes) => {
    yauzl.fromBuffer(Buffer.from(bytes), { lazyEntries: true }, (error, zip) => {
      if (error) throw error;
      copyEntries(zip);
    });
  });
