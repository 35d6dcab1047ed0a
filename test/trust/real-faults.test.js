import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createFromFd, open } from 'fd-slicer-next';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import { MiB, noise, sameBytes, tempDir, tempFile } from '../support/data.js';
import { openFd } from '../support/descriptors.js';
import { called, collect, lifeOf } from '../support/events.js';
import { onFd } from '../support/kinds.js';
import { output, script, testIf, testOnLinux } from '../support/programs.js';

testOnLinux('/dev/full is ENOSPC for a call, for close() and for random access', async () => {
  const slicer = await open('/dev/full', 'w');
  await assert.rejects(slicer.write(Buffer.from('a'), 0, 1, 0), { code: 'ENOSPC' });
  slicer.createWriteStream().end('a');
  await assert.rejects(slicer.close(), { code: 'ENOSPC' });
  const file = new RandomAccessFile('/dev/full');
  assert.equal((await called(file, 'write', 0, Buffer.from('a')))[0].code, 'ENOSPC');
  await called(file, 'close');
});

testOnLinux('ulimit -f is EFBIG, with only whole chunks counted', async () => {
  const child = script(
    `import { open } from 'fd-slicer-next';
    import { WriteStream } from 'fd-slicer-next/capacitor';
    process.on('SIGXFSZ', () => {});
    const file = await open(process.env.TMPDIR + '/file', 'w');
    const stream = file.createWriteStream();
    for (let i = 0; i < 10; i++) stream.write(Buffer.alloc(3000));
    stream.end();
    await file.close().catch((error) => console.log(error.code, stream.bytesWritten));
    const capacitor = new WriteStream().on('error', (error) => console.log(error.code));
    capacitor.createReadStream().on('error', (error) => console.log(error.code));
    capacitor.end(Buffer.alloc(1e6));`,
    { ulimit: '-f 10', env: { TMPDIR: tempDir() } },
  );
  assert.equal(await output(child), 'EFBIG 9000\nEFBIG\nEFBIG');
});

test('a file truncated in use ends early, or fails with exact', async () => {
  const data = noise(8 * MiB);
  const read = (exact) => {
    const { slicer, path } = onFd(data);
    const stream = slicer.createReadStream({ end: data.length, exact });
    return collect(stream.once('readable', () => fs.truncateSync(path, 3 * MiB)));
  };
  sameBytes(await read(false), data.subarray(0, 3 * MiB));
  await assert.rejects(read(true), { code: 'EPARTIALREAD' });
});

test('a file unlinked in use is still whole', async () => {
  const data = noise(2 * MiB);
  const { slicer, path } = onFd(data, { detectChanges: true });
  sameBytes(
    await collect(slicer.createReadStream().once('readable', () => fs.unlinkSync(path))),
    data,
  );
});

test('an fd closed behind our back is EBADF everywhere', async () => {
  const { slicer, fd } = onFd('data');
  fs.closeSync(fd);
  assert.deepEqual(await lifeOf(slicer.createReadStream().resume()), ['EBADF', 'close']);
  assert.deepEqual(await lifeOf(slicer.createWriteStream().end('a')), ['EBADF', 'close']);
  await assert.rejects(slicer.bytes(), { code: 'EBADF' });
  await assert.rejects(slicer.close(), { code: 'EBADF' });
});

testIf(process.platform !== 'darwin')(
  'an fd opened for appending ignores positions, and the cache keeps up',
  async () => {
    const slicer = createFromFd(openFd(tempFile('0123'), 'a+'), { readAhead: true });
    await slicer.bytes();
    await slicer.write(Buffer.from('ab'), 0, 2, 0);
    assert.equal(String(await slicer.bytes()), '0123ab');
  },
);
