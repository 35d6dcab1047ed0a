// Short programs for the other entry points. index.cjs says how to read one.
const fs = require('node:fs');
const { pipeline, Readable, Writable } = require('node:stream');
const { all, called, DATA, event, fileWith, flow, promise, strays, times } = require('./tools.cjs');

exports.capacitor = {
  'an upload with an early and a late reader': {
    clock: 'ticks',
    gives: [true, true, true],
    async run({ WriteStream, ReadAfterReleasedError }, folder) {
      const writer = new WriteStream({ tmpdir: () => folder });
      const early = flow(writer.createReadStream());
      for (let at = 0; at < DATA.length; at += 50_000)
        await called(writer, 'write', DATA.subarray(at, at + 50_000));
      const late = flow(writer.end().createReadStream());
      const closed = event(writer, 'close');
      writer.release();
      const refusal = await promise(() => writer.createReadStream()).catch((error) => error);
      const read = await all([early, late, closed]);
      return [
        read[0].equals(DATA),
        read[1].equals(DATA),
        refusal instanceof ReadAfterReleasedError,
      ];
    },
  },

  'an upload that fails': {
    clock: 'ticks',
    gives: ['cut off', true],
    async run({ WriteStream, ReadAfterDestroyedError }, folder) {
      const writer = new WriteStream({ tmpdir: () => folder }).on('error', () => {});
      const reader = writer.createReadStream();
      // The original's reader can miss a write that finishes while it reads, and then it stalls.
      await called(writer, 'write', 'abc');
      await event(reader, 'data');
      writer.destroy(new Error('cut off'));
      const { message } = await event(reader, 'error');
      const refusal = await promise(() => writer.createReadStream()).catch((error) => error);
      return [message, refusal instanceof ReadAfterDestroyedError];
    },
  },
};

exports.seek = {
  'a seek, and the close after the end': {
    clock: 'ticks',
    gives: ['456789', 10],
    async run(ReadStream, folder) {
      const stream = new ReadStream(fileWith(folder, '0123456789'));
      stream.seek(4);
      const [bytes] = await all([flow(stream), event(stream, 'close')]);
      return [String(bytes), stream.readPos];
    },
  },

  'reading again after each kind of consumer': {
    onlyOurs: true,
    clock: 'ticks',
    gives: ['0123456789 89 89 89 89 89 89 ', 7, 1],
    async run(ReadStream, folder) {
      const stream = new ReadStream(fileWith(folder, '0123456789'));
      let [text, ends] = ['', 0];
      stream.on('end', () => ends++).on('error', () => {});
      const add = (chunk) => {
        text += Buffer.from(chunk);
      };
      const loop = async (iterable) => {
        for await (const chunk of iterable) add(chunk);
      };
      const sink = () => new Writable({ write: (chunk, _encoding, done) => done(add(chunk)) });
      const iterate = () => loop(stream);
      const pipe = () => promise((resolve) => pipeline(stream, sink(), resolve));
      const toWeb = () => loop(Readable.toWeb(stream));
      for (const consume of [iterate, pipe, toWeb, toWeb, pipe, pipe, iterate]) {
        await consume();
        text += ' ';
        stream.seek(8);
      }
      const listeners = stream.listenerCount('error');
      await called(stream, 'close');
      return [text, ends, listeners];
    },
  },
};

exports.randomAccess = {
  'writes, reads, a pool and unlink()': {
    gives: ['ab\0\0e', 'EPARTIALREAD', 1, false],
    async run(File, folder) {
      const pool = File.createPool(2);
      const file = new File('deep/file', { directory: folder, pool, rmdir: true });
      await called(file, 'write', 0, Buffer.from('abcdef'));
      await called(file, 'del', 2, 2);
      await called(file, 'truncate', 5);
      await called(file, 'suspend');
      const [, bytes] = await called(file, 'read', 0, 5);
      const [{ code }] = await called(file, 'read', 0, 6);
      const active = pool.active.filter((each) => each === file).length;
      await called(file, 'unlink');
      return [String(bytes), code, active, fs.existsSync(`${folder}/deep`)];
    },
  },

  "200 reads, each in its caller's context": {
    gives: [],
    async run(File, folder) {
      const file = new File(fileWith(folder, DATA));
      await called(file, 'open');
      const names = await strays(times(200, (at) => (done) => file.read(4096 * at, 4096, done)));
      await called(file, 'close');
      return names;
    },
  },
};
