import assert from 'node:assert/strict';
import fs from 'node:fs';
import { open } from 'fd-slicer-next';
import { MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { fdsOn } from '../support/descriptors.js';
import { collect } from '../support/events.js';
import { osError, replace } from '../support/fs-double.js';
import { onFd } from '../support/kinds.js';

// A power of two, so that the data ends exactly where a read does.
const data = noise(8 * MiB);
const STAMP = 1_000_000;

const EDITS = {
  edited: (path) => fs.writeFileSync(path, 'edit', { flag: 'r+' }),
  'cut short': (path) => fs.truncateSync(path, 3 * MiB),
  'grown with its time put back': (path) => {
    fs.appendFileSync(path, 'more');
    fs.utimesSync(path, STAMP, STAMP);
  },
};
const WAYS = {
  'a stream': [(slicer) => slicer.createReadStream({ highWaterMark: MiB / 4 }), 8 * MiB],
  'a bounded stream': [(slicer) => slicer.createReadStream({ end: 2 * MiB }), 2 * MiB],
  "a view's stream": [(slicer) => slicer.slice(0, 2 * MiB).createReadStream(), 2 * MiB],
  'chunks()': [(slicer) => slicer.chunks(), 8 * MiB],
};

function watched() {
  const path = tempFile(data);
  fs.utimesSync(path, STAMP, STAMP);
  return open(path, 'r', { detectChanges: true, readAhead: true }).then((slicer) => ({
    slicer,
    path,
  }));
}

for (const [way, [read, length]] of Object.entries(WAYS)) {
  test(`${way} of an unchanged file is whole`, async () => {
    const { slicer } = await watched();
    sameBytes(await collect(read(slicer)), data.subarray(0, length));
    await slicer.close();
  });

  for (const [change, edit] of Object.entries(EDITS)) {
    test(`${way} fails before its last bytes if the file is ${change} midway`, async () => {
      const { slicer, path } = await watched();
      let received = 0;
      await assert.rejects(
        async () => {
          for await (const chunk of read(slicer)) {
            if (received === 0) edit(path);
            received += chunk.length;
          }
        },
        { code: 'ECHANGED' },
      );
      assert.ok(received < length);
      await slicer.close();
    });
  }
}

test('bytes(), split() and a cached stream fail too, while size() gives the true size', async () => {
  const { slicer, path } = await watched();
  await slicer.bytes({ end: 10 });
  fs.truncateSync(path, 0);
  await assert.rejects(slicer.bytes({ end: 10 }), { code: 'ECHANGED' });
  await assert.rejects(slicer.split(MiB), { code: 'ECHANGED' });
  await assert.rejects(collect(slicer.createReadStream({ end: 10 })), { code: 'ECHANGED' });
  assert.equal(await slicer.size(), 0);
  await slicer.close();
});

test('a change just after createFromFd() is seen', async () => {
  const { slicer, path } = onFd('one', { detectChanges: true });
  fs.appendFileSync(path, 'two');
  await assert.rejects(slicer.bytes(), { code: 'ECHANGED' });
});

test('open() leaks no fd if the first look fails', async () => {
  const path = tempFile('one');
  replace('fstatSync', () => {
    throw osError('EIO');
  });
  await assert.rejects(open(path, 'r', { detectChanges: true }), { code: 'EIO' });
  assert.deepEqual(fdsOn(path), []);
});
