// The drop-in's failure cases, in the JavaScript of Node 10. It prints those that go wrong.
// Usage: node failures.cjs FOLDER
// biome-ignore-all lint/style/useNodejsImportProtocol: Node 10 and 12 lack the prefix.
const fs = require('fs');
const { join } = require('path');
const { PassThrough } = require('stream');
const { createFromBuffer, createFromFd } = require('fd-slicer-next');

const DOTS = '........';
const real = { read: fs.read, write: fs.write };
const failWith =
  (code) =>
  (...args) =>
    setImmediate(args.pop(), Object.assign(new Error(code), { code }), 0);
const writeAll = (stream, ...chunks) => {
  for (const chunk of chunks) stream.write(chunk);
  return stream;
};

/** Each is what a program does, and then what it must see: its log, and the bytes that are stored. */
const ON_BOTH = {
  'a chunk crosses the end': [
    (t) => writeAll(t.writer({ end: 4 }), 'abc', 'def').end(),
    'ETOOBIG',
    'abc',
  ],
  'the first chunk crosses it': [(t) => t.writer({ end: 2 }).end('abc'), 'ETOOBIG', ''],
  'a chunk in a batch crosses it': [
    (t) => writeAll(t.writer({ end: 4 }), 'a', 'b', 'cde', 'f').end(),
    'ETOOBIG',
    'ab',
  ],
  'a corked chunk crosses it': [
    (t) => {
      const stream = t.writer({ end: 4 });
      stream.cork();
      writeAll(stream, 'abc', 'def').end();
    },
    'ETOOBIG',
    'abc',
  ],
  'a piped chunk crosses it': [
    (t) =>
      writeAll(new PassThrough(), 'abc', 'def')
        .end()
        .pipe(t.writer({ end: 4 })),
    'ETOOBIG',
    'abc',
  ],
  'it is crossed with no end()': [
    (t) => writeAll(t.writer({ end: 4 }), 'abc', 'def'),
    'ETOOBIG',
    'abc',
  ],
  'it is crossed without autoDestroy': [
    (t) => writeAll(t.writer({ end: 4, autoDestroy: false }), 'abc', 'def').end(),
    'ETOOBIG',
    'abc',
  ],
  'the callback of the crossing chunk': [
    (t) => {
      const stream = writeAll(t.writer({ end: 4 }), 'abc');
      stream.write('def', (error) => t.aside(error.code));
      stream.end();
    },
    'ETOOBIG; ETOOBIG',
    'abc',
  ],
  'nobody listens for the error': [
    (t) => writeAll(t.writer({ end: 4 }, false), 'abc', 'def').end(),
    '; uncaught ETOOBIG',
    'abc',
  ],
  'a write after end()': [
    (t) => {
      const stream = t.writer();
      stream.end();
      stream.write('abc');
    },
    /^(finish )?ERR_STREAM_WRITE_AFTER_END$/,
    '',
  ],
  'a final hook fails': [
    (t) => t.writer({ final: failWith('EFINAL') }).end('abc'),
    'EFINAL',
    'abc',
  ],
  'a write stream is destroyed': [(t) => writeAll(t.writer(), 'abc').destroy(), '', 'abc'],
  'it is destroyed with an error': [
    (t) => writeAll(t.writer(), 'abc').destroy(new Error('mine')),
    'mine',
    'abc',
  ],
  'a read stream is destroyed with an error': [
    (t) => t.reader().destroy(new Error('mine')),
    'mine',
    '',
  ],
  'the range is filled exactly': [
    (t) => writeAll(t.writer({ end: 6 }), 'ab', 'cd', 'ef').end(),
    'finish',
    'abcdef',
  ],
  'the end is NaN': [(t) => t.writer({ end: Number.NaN }).end('abc'), 'finish', 'abc'],
};

const ON_A_FILE = {
  'the disk is full': [
    (t) => {
      fs.write = failWith('ENOSPC');
      t.writer().end('abc');
    },
    'ENOSPC',
    '',
  ],
  'the disk fills up under a batch': [
    (t) => {
      const stream = writeAll(t.writer(), 'a');
      fs.write = failWith('ENOSPC');
      writeAll(stream, 'b', 'c').end();
    },
    'ENOSPC',
    'a',
  ],
  'writes are short': [
    (t) => {
      fs.write = (fd, bytes, offset, _length, ...rest) => real.write(fd, bytes, offset, 1, ...rest);
      writeAll(t.writer(), 'ab', 'cd', 'ef').end();
    },
    'finish',
    'abcdef',
  ],
  'a write makes no progress': [
    (t) => {
      fs.write = (...args) => setImmediate(args.pop(), null, 0);
      t.writer().end('abc');
    },
    'EIO',
    '',
  ],
  'an ended stream is destroyed with chunks waiting': [
    (t) => {
      const stream = writeAll(t.writer(), 'ab', 'cd', 'ef');
      stream.end();
      stream.destroy();
    },
    '',
    'ab',
  ],
  'an ended stream is destroyed while its chunk is queued': [
    (t) => {
      t.slicer.read(Buffer.alloc(1), 0, 1, 0, () => {});
      const stream = t.writer();
      stream.end('abc');
      stream.destroy();
    },
    '',
    '',
  ],
  'a read fails': [
    (t) => {
      fs.read = failWith('EIO');
      t.reader().resume();
    },
    'EIO',
    '',
  ],
  'a read fails and nobody listens': [
    (t) => {
      fs.read = failWith('EIO');
      t.reader({}, false).resume();
    },
    '; uncaught EIO',
    '',
  ],
  'a read stream is destroyed': [(t) => t.reader().resume().destroy(), 'ERR_STREAM_DESTROYED', ''],
  'streams start after the close': [
    (t) => {
      t.reader().resume();
      t.slicer.on('close', () => {
        t.slicer
          .createWriteStream()
          .on('error', (error) => t.aside(error.code))
          .on('finish', () => t.aside('finish'))
          .end('abc');
        t.slicer
          .createReadStream()
          .on('error', (error) => t.aside(error.code))
          .on('end', () => t.aside('end'))
          .resume();
      });
    },
    'end; EBADF EBADF',
    '',
  ],
};

const ON_A_BUFFER = {
  'the buffer is too short': [
    (t) => writeAll(t.writer({ end: 100 }), 'abcde', 'fghij').end(),
    'ETOOBIG',
    'abcde',
  ],
  'a read stream is destroyed': [(t) => t.reader().destroy(), '', ''],
  "there is one read() for each 'readable'": [
    (t) => {
      const stream = t.reader({ highWaterMark: 2 });
      stream.on('readable', () => stream.read());
    },
    'end',
    '',
  ],
};

/** Resolves when the process has nothing left to do, so a stall shows as a missing event. */
const rest = () =>
  new Promise((resolve) => process.once('beforeExit', () => setImmediate(resolve)));

async function attempt(isFile, [act, expected, stored]) {
  const path = join(process.argv[2], 'data');
  fs.writeFileSync(path, DOTS);
  const slicer = isFile
    ? createFromFd(fs.openSync(path, 'r+'), { autoClose: true })
    : createFromBuffer(Buffer.from(DOTS), { maxChunkSize: 3 });
  const [log, asides] = [[], []];
  const nameOf = (error) => error.code || error.message;
  const watched =
    (method) =>
    (options, heard = true) => {
      const stream = slicer[method](options);
      for (const name of ['end', 'finish']) stream.on(name, () => log.push(name));
      return heard ? stream.on('error', (error) => log.push(nameOf(error))) : stream;
    };
  // What comes after this event is lost on upload parsers, so it counts for nothing.
  let heardInTime = isFile ? undefined : log;
  slicer.on('close', () => {
    heardInTime = [...log];
  });
  process.removeAllListeners('uncaughtException');
  process.on('uncaughtException', (error) => asides.push(`uncaught ${nameOf(error)}`));
  act({
    slicer,
    reader: watched('createReadStream'),
    writer: watched('createWriteStream'),
    aside: (text) => asides.push(text),
  });
  await rest();
  Object.assign(fs, real);

  const seen = log.join(' ') + (asides.length > 0 ? `; ${asides.join(' ')}` : '');
  const bytes = String(isFile ? fs.readFileSync(path) : slicer.buffer);
  if (expected instanceof RegExp ? !expected.test(seen) : seen !== expected) return `saw "${seen}"`;
  if (bytes !== (stored + DOTS).slice(0, DOTS.length)) return `stored "${bytes}"`;
  if (!heardInTime || slicer.refCount !== 0) return 'kept its reference';
  if (heardInTime.length < log.length && !log.includes('end'))
    return "came after the slicer's 'close'";
}

async function main() {
  let passed = 0;
  for (const [kind, own] of [
    ['file', ON_A_FILE],
    ['buffer', ON_A_BUFFER],
  ]) {
    for (const [name, steps] of Object.entries({ ...ON_BOTH, ...own })) {
      const complaint = await attempt(kind === 'file', steps);
      if (complaint) console.log(`on a ${kind}, ${name}: ${complaint}`);
      else passed++;
    }
  }
  console.log(`${passed} cases hold`);
}

main().catch(console.log);
