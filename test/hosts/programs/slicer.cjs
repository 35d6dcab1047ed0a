// Short programs for the main entry. index.cjs says how to read one.
const fs = require('node:fs');
const { finished, PassThrough } = require('node:stream');
const { all, called, DATA, event, fdWith, fileWith, flow, strays, times } = require('./tools.cjs');

/** Notes `name`, and asks for a promise's handler and a tick, which show where it was called from. */
function mark(log, name) {
  log.push(name);
  void (async () => log.push(await 'promise'))();
  new PassThrough().on('close', () => log.push('tick')).destroy();
}

module.exports = {
  'calls, the queue and the close': {
    gives: ['bXY', 0],
    async run({ createFromFd }, folder) {
      const slicer = createFromFd(fdWith(folder, 'abcdef'), { autoClose: true });
      const target = Buffer.alloc(3);
      slicer.ref();
      slicer.write(Buffer.from('XY'), 0, 2, 2, () => {});
      slicer.read(target, 0, 3, 1, () => {});
      await called(slicer.pend, 'wait');
      slicer.unref();
      await event(slicer, 'close');
      return [String(target), slicer.refCount];
    },
  },

  'many calls that fail': {
    gives: ['EBADF'],
    async run({ createFromFd }, folder) {
      const fd = fs.openSync(`${folder}/only-written`, 'w');
      const slicer = createFromFd(fd);
      const answers = await all(times(600, () => called(slicer, 'read', Buffer.alloc(1), 0, 1, 0)));
      return [...new Set(answers.map(([error]) => error.code))];
    },
  },

  'an exception in a callback': {
    gives: 'thrown',
    async run({ createFromFd }, folder, { uncaught }) {
      createFromFd(fdWith(folder, 'a')).read(Buffer.alloc(1), 0, 1, 0, () => {
        throw new Error('thrown');
      });
      return (await uncaught()).message;
    },
  },

  "a write stream's callbacks": {
    gives: 'abc',
    async run({ createFromFd }, folder) {
      const fd = fdWith(folder, '');
      const stream = createFromFd(fd).createWriteStream();
      await all(['a', 'b', 'c'].map((text) => called(stream, 'write', text)));
      return fs.readFileSync(fd, 'utf8');
    },
  },

  "200 chunks of 4 KiB with 'drain'": {
    clock: 'ticks',
    gives: true,
    async run({ createFromFd }, folder) {
      const fd = fdWith(folder, '');
      const stream = createFromFd(fd).createWriteStream();
      let count = 0;
      const more = () => {
        while (count < 200) {
          if (!stream.write(DATA.subarray(4096 * count, 4096 * ++count))) return;
        }
        stream.end();
      };
      stream.on('drain', more);
      more();
      await event(stream, 'finish');
      return fs.readFileSync(fd).equals(DATA.subarray(0, 200 * 4096));
    },
  },

  "a write stream's hooks": {
    clock: 'ticks',
    gives: 'construct final',
    async run({ createFromFd }, folder) {
      const log = [];
      const hook = (name) => (done) => done(void log.push(name));
      const options = { construct: hook('construct'), final: hook('final') };
      await event(createFromFd(fdWith(folder, '')).createWriteStream(options).end('a'), 'finish');
      return log.join(' ');
    },
  },

  'a wrapper around fs.write': {
    clock: 'ticks',
    gives: 'abcdef',
    async run({ createFromFd }, folder) {
      const { write } = fs;
      let seen = '';
      fs.write = (...args) => {
        seen += args[1];
        write(...args);
      };
      // This is how zone.js marks a wrapper, which then gives the source text of what it wraps.
      fs.write.__zone_symbol__OriginalDelegate = write.__zone_symbol__OriginalDelegate ?? write;
      const stream = createFromFd(fdWith(folder, '')).createWriteStream();
      for (const text of 'abcdef') stream.write(text);
      await event(stream.end(), 'finish');
      fs.write = write;
      return seen;
    },
  },

  "a loop that awaits 'data' until the end": {
    clock: 'none will do',
    gives: 100_000,
    async run({ createFromFd }, folder) {
      const stream = createFromFd(fdWith(folder, DATA)).createReadStream({ end: 100_000 });
      let length = 0;
      while (!stream.readableEnded) length += (await event(stream, 'data')).length;
      return length;
    },
  },

  'ticks and promises after each event': {
    clock: 'none will do',
    gives: 'read tick promise progress tick promise data tick promise close tick promise',
    async run({ createFromFd }, folder) {
      const slicer = createFromFd(fdWith(folder, 'abc'), { autoClose: true });
      const log = [];
      slicer.on('close', () => mark(log, 'close'));
      slicer.read(Buffer.alloc(1), 0, 1, 0, () => mark(log, 'read'));
      const writer = slicer.createWriteStream().on('progress', () => mark(log, 'progress'));
      writer.end('x');
      slicer.createReadStream().on('data', () => mark(log, 'data'));
      await event(slicer, 'close');
      await called(fs, 'stat', folder);
      return log.join(' ');
    },
  },

  "another stream's error, handed to destroy()": {
    clock: 'ticks',
    gives: 0,
    async run({ createFromFd }, folder) {
      const slicer = createFromFd(fdWith(folder, ''), { autoClose: true });
      const [upload, out] = [new PassThrough(), slicer.createWriteStream()];
      finished(upload, (error) => out.destroy(error));
      upload.destroy();
      await event(slicer, 'close');
      return slicer.refCount;
    },
  },

  "a buffer's calls and streams": {
    clock: 'timers',
    gives: ['bXY', 'abXYef'],
    async run({ createFromBuffer }) {
      const slicer = createFromBuffer(Buffer.from('abcdef'), { maxChunkSize: 4 });
      const target = Buffer.alloc(3);
      await called(slicer.createWriteStream({ start: 2 }), 'write', 'XY');
      await called(slicer, 'read', target, 0, 3, 1);
      return [String(target), String(await flow(slicer.createReadStream()))];
    },
  },

  'views, and every way of reading them': {
    onlyOurs: true,
    clock: 'ticks',
    gives: [true, true, true, true, 'EPARTIALREAD', 'ECLOSED', -9],
    async run({ open }, folder) {
      const slicer = await open(fileWith(folder, DATA), { readAhead: true, detectChanges: true });
      const parts = await slicer.split(300_000);
      const copied = async (iterable) => {
        const chunks = [];
        for await (const chunk of iterable) chunks.push(Buffer.from(chunk));
        return Buffer.concat(chunks);
      };
      const read = await all([
        parts[0].bytes(),
        flow(parts[1].createReadStream()),
        copied(parts[2].chunks({ size: 70_000 })),
        copied(parts[3].readableWebStream()),
      ]);
      const short = await slicer.bytes({ end: 2 ** 21, exact: true }).catch(({ code }) => code);
      // More than the slicer holds on to strongly.
      const failed = times(40, () => event(slicer.createReadStream(), 'error'));
      await all([event(parts[0], 'close'), slicer.close()]);
      const [{ errno }] = await called(slicer, 'read', Buffer.alloc(1), 0, 1, 0);
      const right = read.map((bytes, at) => bytes.equals(DATA.subarray(at * 3e5, at * 3e5 + 3e5)));
      return [...right, short, (await all(failed))[0].code, errno];
    },
  },

  'reads that wait for no I/O': {
    onlyOurs: true,
    gives: [600, 8],
    async run({ createFromBuffer, createFromReader }) {
      const read = (position, length) => DATA.subarray(position, position + length);
      const slicer = createFromReader({ size: DATA.length, read });
      const answers = await all(
        times(600, (at) => called(slicer, 'read', Buffer.alloc(1), 0, 1, at)),
      );
      await slicer.close();
      let length = 0;
      for await (const chunk of createFromBuffer(Buffer.alloc(2 ** 23)).chunks())
        length += chunk.length;
      return [answers.filter(([, , [byte]], at) => byte === DATA[at]).length, length / 2 ** 20];
    },
  },

  "the tracer's context": {
    clock: 'none will do',
    gives: [],
    run({ createFromFd }, folder, { tracer }) {
      const slicer = () => createFromFd(fdWith(folder, 'abc'));
      const actions = {
        read: (done) => slicer().read(Buffer.alloc(1), 0, 1, 0, done),
        write: (done) => slicer().write(Buffer.alloc(1), 0, 1, 0, done),
        end: (done) => slicer().createReadStream().on('end', done).resume(),
        finish: (done) => slicer().createWriteStream().end('a').on('finish', done),
      };
      return strays(actions, tracer);
    },
  },

  "each caller's context in one queue": {
    onlyOurs: true,
    clock: 'none will do',
    gives: [],
    run({ createFromFd }, folder) {
      const slicer = createFromFd(fdWith(folder, DATA));
      return strays({
        read: (done) => slicer.read(Buffer.alloc(1), 0, 1, 0, done),
        write: (done) => slicer.write(Buffer.alloc(1), 0, 1, 0, done),
        wait: (done) => slicer.pend.wait(done),
        end: (done) => slicer.createReadStream().on('end', done).resume(),
        finish: (done) => slicer.createWriteStream().end('a').on('finish', done),
      });
    },
  },
};
