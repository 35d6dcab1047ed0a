// Which errors throw for want of a listener: the stream's own do, and one that it is handed does not.
import assert from 'node:assert/strict';
import { finished, PassThrough } from 'node:stream';
import { tempFile } from './support/data.js';
import { event } from './support/events.js';
import { onBuffer, onFd } from './support/kinds.js';
import { output, script } from './support/programs.js';

const STREAMS = {
  "a file's write stream": () => onFd('').slicer.createWriteStream(),
  "a buffer's write stream": () => onBuffer('abc').slicer.createWriteStream(),
  "a buffer's read stream": () => onBuffer('abc').slicer.createReadStream(),
  async "a file's read stream that has read its last byte"() {
    const stream = onFd('').slicer.createReadStream();
    await event(stream, 'readable');
    return stream;
  },
};

for (const [name, make] of Object.entries(STREAMS)) {
  test(`${name} needs no listener for an error that Node made for another stream`, async () => {
    const [upload, out] = [new PassThrough(), await make()];
    finished(upload, (error) => out.destroy(error));
    upload.destroy();
    await event(out, 'close');
    assert.equal(out.errored.code, 'ERR_STREAM_PREMATURE_CLOSE');

    const other = await make();
    new PassThrough()
      .on('error', (error) => other.destroy(error))
      .end()
      .write('late');
    await event(other, 'close');
    assert.equal(other.errored.code, 'ERR_STREAM_WRITE_AFTER_END');
  });
}

test('nor does a stream that a listener destroys during write() or push()', async () => {
  const error = Object.assign(new Error('given'), { code: 'ERR_GIVEN' });
  const { slicer } = onBuffer('abc');
  const writer = slicer.createWriteStream().on('progress', () => writer.destroy(error));
  writer.write('a');
  const reader = slicer.createReadStream().on('data', () => reader.destroy(error));
  await Promise.all([writer, reader].map((stream) => event(stream, 'close')));
  assert.deepEqual([writer.errored, reader.errored], [error, error]);
});

const OWN = {
  "writer().end('a').write('b')": 'ERR_STREAM_WRITE_AFTER_END',
  "writer().end('a').end('b')": 'ERR_STREAM_WRITE_AFTER_END',
  "writer({ autoDestroy: false }).end('a').write('b')": 'ERR_STREAM_WRITE_AFTER_END',
  "writer({ construct: setImmediate }).end('a').write('b')": 'ERR_STREAM_WRITE_AFTER_END',
  "Object.assign(writer(), { _write: (...args) => args[2](quota) }).write('a')": 'QUOTA',
  'reader().unshift(5)': 'ERR_INVALID_ARG_TYPE',
  "reader().resume().on('end', function () { this.unshift('a'); })":
    'ERR_STREAM_UNSHIFT_AFTER_END_EVENT',
  "reader().resume().on('end', function () { this.push('a'); })": 'ERR_STREAM_PUSH_AFTER_EOF',
};

for (const slicer of [
  "createFromFd(fs.openSync(process.argv[2], 'r+'))",
  'createFromBuffer(Buffer.alloc(3))',
]) {
  test(`what Node or a wrapper refuses on a stream of ${slicer.split('(')[0]}() still throws`, async () => {
    const child = script(
      `import fs from 'node:fs';
      import { createFromBuffer, createFromFd } from 'fd-slicer-next';
      const slicer = ${slicer};
      const quota = Object.assign(new Error('quota'), { code: 'QUOTA' });
      const writer = (options) => slicer.createWriteStream(options);
      const reader = () => slicer.createReadStream();
      for (const misuse of [${Object.keys(OWN).map((code) => `() => ${code}`)}]) {
        const { code } = await new Promise((resolve) => process.once('uncaughtException', resolve) && misuse());
        console.log(code);
      }`,
      { args: [tempFile('abc')] },
    );
    assert.deepEqual((await output(child)).split(/\r?\n/), Object.values(OWN));
  });
}
