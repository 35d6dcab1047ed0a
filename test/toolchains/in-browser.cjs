// Copies a zip's entries, one after the other, into a buffer through write streams, and posts it.
const slicers = require('fd-slicer');
const yauzl = require('yauzl2');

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
  zip.on('end', () => fetch('/', { method: 'POST', body: target.buffer }));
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
