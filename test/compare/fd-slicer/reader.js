// How a program consumes a read stream, and the check of what it got against the data.
import { EventEmitter } from 'node:events';
import { Writable } from 'node:stream';
import { nameOf } from '../world.js';
import { LARGE } from './generator.js';
import { StreamUser } from './stream.js';

/** What each way of consuming does for one 'readable'. `count` is the size of its records. */
const ON_READABLE = {
  'one read': (stream) => stream.read(),
  'one count': (stream, count) => stream.read(count),
  'all reads'(stream) {
    while (stream.read() !== null);
  },
  records(stream, count) {
    while (stream.readableLength >= count && stream.read(count) !== null);
    if (stream.readableLength === 0) stream.read();
  },
  'what is there': (stream) => stream.read(stream.readableLength || undefined),
  'puts back'(stream, _count, user) {
    const first = user.chunks.length === 0 && stream.readableLength > 0 && stream.read();
    if (first && user.chunks.length === 1 && !user.hasPutBack && !stream.destroyed) {
      user.hasPutBack = user.chunks.pop();
      stream.unshift(first, user.options.encoding);
    }
    while (stream.read() !== null);
  },
};

export class Reader extends StreamUser {
  events = ['data', 'data', 'data', 'readable', 'end', 'error'];
  chunks = [];
  /** The sizes of the chunks that a file's stream has pushed, and the calls of `read(n)` among them. */
  pushed = { sizes: [], takes: [] };

  constructor(program, id, step) {
    super(program, id, step.options);
    const { given, isFile } = program;
    // fd-slicer takes `end: false` as no bound on a buffer, and as 0 on a file.
    if (!isFile && this.options.end === false) this.bound = Infinity;
    if (!this.open('createReadStream', Number.isNaN(this.bound))) return;
    const { stream, options } = this;
    // Node's own `read(n)` can throw or stall on text, so text is never read by the count.
    if (options.encoding && /count|records|there/.test(this.way)) this.way = undefined;
    this.fact('has a harmful option', isFile, options.highWaterMark === 0);
    // fd-slicer gives every other chunk empty, which shows in object mode.
    this.fact('has a loose argument', !isFile, given.maxChunkSize === 0.5, options.objectMode);
    this.fact('is lazy', !isFile, this.way || options.encoding || options.construct);
    this.fact(
      'is filled at another moment',
      !isFile,
      options.construct || (options.encoding && stream.readableHighWaterMark < given.length),
    );
    this.fact('is cut into chunks', !isFile, given.maxChunkSize);
    this.fact(
      'fetches ahead',
      isFile,
      given.length === LARGE,
      options.highWaterMark == null,
      this.wrap !== 'the hook',
    );
    if (this.start <= given.badByte && given.badByte < this.bound) this.causes.add('EIO');
    stream.on('newListener', (event) => {
      this.waitsForReadable ||= event === 'readable';
      this.fact('is lazy', !isFile, event === 'readable');
    });
    stream.on('end', () => this.ends('end'));
    // Past the stream's own `on`, which would start the flow.
    EventEmitter.prototype.on.call(stream, 'data', (chunk) => {
      this.chunks.push(typeof chunk === 'string' ? chunk : Buffer.from(chunk));
      this.world.changes++;
    });
    if (isFile) this.watchPushes();
    if (this.way)
      this.consume(
        given.length === LARGE ? 8192 * (1 + (step.length ?? 3)) : 1 + (step.length ?? 3),
      );
    this.usable = true;
  }

  watchPushes() {
    const { stream, program } = this;
    let asked = 0;
    const { sizes } = this.pushed;
    program.ledger.chunkSizes.set(this.id, this.pushed);
    if (this.wrap === 'the hook') {
      // A throttle: it asks for less than Node does.
      this.around('_read', (read, size) => {
        asked = Math.min(size, program.given.length === LARGE ? 10_000 : 6);
        read(asked);
      });
    }
    this.around('push', (push, chunk) => {
      const unasked = this.wrap === 'the hook' && chunk?.length > asked;
      // A highWaterMark of 0 names no size.
      this.world.fault(
        'wrong bytes',
        `${this.id} past its wrapper`,
        unasked,
        this.options.highWaterMark !== 0,
      );
      asked = 0;
      // Only the file's first bytes count, since how many more there are by now may be a race.
      if (chunk)
        sizes.push(Math.min(stream.pos, program.given.length) - (stream.pos - chunk.length));
      // fd-slicer marks its stream as destroyed at the end, after which Node withholds 'readable'.
      this.markedEarly ||= chunk === null && stream.destroyed && !this.stopped;
      this.pushedEnd ||= chunk === null;
      const wantsMore = push(chunk);
      const end = Math.min(this.bound, program.ledger.size(Infinity));
      this.fact('is full at the end', chunk, !wantsMore, stream.pos >= end);
      return wantsMore;
    });
  }

  consume(count) {
    const { stream, way, program } = this;
    // Whether a record that is larger than the buffer ever fits in it depends on the last chunk.
    const loose = !Number.isInteger(program.given.maxChunkSize) || this.options.construct;
    this.fact(
      'counts on chunk sizes',
      !program.isFile,
      program.given.maxChunkSize,
      way === 'records',
      count > stream.readableHighWaterMark,
      loose,
    );
    if (way !== 'iterates')
      return stream.on('readable', () => ON_READABLE[way](stream, count, this));
    const loop = async () => {
      for await (const _chunk of stream);
    };
    // The loop destroys the stream if it fails.
    this.causes.add('ERR_STREAM_PREMATURE_CLOSE').add('ABORT_ERR');
    loop().then(
      () => this.see('loop', 'done'),
      (error) => this.see('loop', nameOf(error)),
    );
  }

  stop(cause) {
    if (!this.over && !this.stopped) {
      this.fact('is destroyed');
      const { readableLength, readableFlowing, pos } = this.stream;
      // fd-slicer makes one more read for the fraction, and pushes its end only after that.
      this.fact(
        'is destroyed at a fraction',
        this.options.end % 1,
        pos === this.bound,
        !this.pushedEnd,
      );
      // Once a file's stream has pushed its end, a plain destroy() lets it flow out.
      const flowsOut = this.pushedEnd && readableFlowing && cause === 'stream destroyed';
      if (flowsOut) this.stream.once('pause', () => this.fact('is destroyed while it holds data'));
      const decodes = this.stream._readableState.decoder?.lastNeed > 0;
      const holds = !this.program.isFile || readableLength > 0 || decodes || this.pushedEnd;
      this.fact('is destroyed while it holds data', holds, !flowsOut);
      this.fact(
        'is destroyed with its first chunk',
        !this.program.isFile,
        this.stream.readableHighWaterMark === 0,
      );
    }
    super.stop(cause);
  }

  failed(error) {
    this.fact('fails while it holds data', this.stream.readableLength > 0);
    super.failed(error);
  }

  flow() {
    this.stream.on('data', () => {});
    this.noteStart();
  }

  pipe() {
    const write = (_chunk, _encoding, done) => this.world.whenQuiet.push(done);
    this.stream.pipe(new Writable({ highWaterMark: 1, write }));
    this.noteStart();
  }

  pause() {
    this.fact('is lazy', !this.program.isFile);
    this.started = false;
    this.stream.pause();
  }

  resume() {
    this.stream.resume();
    this.noteStart();
  }

  noteStart() {
    this.started = true;
    this.fact('stalls', this.markedEarly, !this.over, !this.stream.readableFlowing);
  }

  take(step) {
    // With a highWaterMark of 0 the count sets the size of all reads, which a large file has too many of.
    const scale =
      this.program.given.length === LARGE && this.options.highWaterMark === 0 ? 8192 : 1;
    const count = step.flag && !this.options.encoding ? scale * step.length : undefined;
    this.fact(
      'counts on chunk sizes',
      this.way === 'records',
      this.world.facts.has(`${this.id} is cut into chunks`),
    );
    this.fact('is lazy', !this.program.isFile);
    const raises = count > this.stream.readableHighWaterMark && this.program.acting.length > 0;
    // A read that has begun has its size already.
    const after = this.pushed.sizes.length + Number(this.stream._readableState.reading);
    if (count) this.pushed.takes.push({ count, raises, after });
    this.see('takes', this.stream.read(count)?.length ?? null);
  }

  atQuiet() {
    this.fact('stalls', this.way || this.started, !this.over, !this.stopped);
  }

  /** Notes how far the program's own way of consuming has got. */
  atRest() {
    const taken = this.chunks.reduce((sum, { length }) => sum + length, 0);
    if (this.way && !this.stopped) this.see('unaided', this.over ? Infinity : taken);
  }

  runOut() {
    this.stream.removeAllListeners('readable');
    this.flow();
    this.resume();
  }

  check() {
    const { world, id, chunks, start, program } = this;
    const { ledger } = program;
    const isText = typeof chunks[0] === 'string';
    const bytes = isText
      ? Buffer.from(chunks.join(''), this.options.encoding)
      : Buffer.concat(chunks);
    const { began } = this;
    this.fact('stalls', this.markedEarly, this.waitsForReadable);
    world.seeBytes(`${id} data`, start, bytes);
    world.reads.push({ owner: id, began, start, end: this.bound });
    const due = Math.min(this.bound, ledger.size(began)) - start;
    const short = world.seen[`${id} ends`]?.includes('end') && bytes.length < due;
    const long = bytes.length > Math.max(0, this.bound - start);
    const wrongType = chunks.length > 0 && isText !== Boolean(this.options.encoding);
    world.fault(
      'wrong bytes',
      id,
      short || long || wrongType || !ledger.allows(start, bytes, began, Infinity),
    );
  }
}
