// How a program feeds a write stream, and the check of what the stream reports against that.
import { nameOf } from '../world.js';
import { LARGE } from './generator.js';
import { StreamUser } from './stream.js';

export class Writer extends StreamUser {
  events = ['progress', 'progress', 'drain', 'finish', 'error'];
  /** The ledger's entries for the chunks that the stream has yet to report. */
  waiting = [];
  given = 0;
  reported = 0;
  /** Whether the stream was given a chunk that it can't write. */
  doomed = false;
  callbacks = 0;

  constructor(program, id, step) {
    super(program, id, step.options);
    if (Number.isNaN(this.bound)) this.bound = Infinity;
    if (!program.isFile) this.bound = Math.min(this.bound, program.given.length);
    if (!this.open('createWriteStream')) return;
    // fd-slicer counts on from a string or a fraction as it is.
    this.fact('has a loose argument', (this.options.start || 0) !== this.start);
    if (this.wrap === 'emit') {
      this.around('emit', (emit, name, ...args) => {
        if (name === 'progress') this.progress();
        return emit(name, ...args);
      });
    } else this.stream.on('progress', () => this.progress());
    if (this.wrap === 'the hook') {
      this.around('_write', (write, chunk, ...rest) => {
        this.see('wrapped', chunk.length);
        write(chunk, ...rest);
      });
    }
    // fd-slicer emits this while empty chunks still wait, ahead of the callback of the chunk before them.
    this.stream.on('drain', () =>
      this.fact('drains before an empty chunk', this.waiting[0]?.bytes.length === 0),
    );
    this.stream.on('finish', () => {
      this.world.fault('wrong bytes', id, this.doomed || this.waiting.length > 0);
      this.ends('finish');
    });
    this.usable = true;
  }

  progress() {
    const write = this.waiting.shift();
    if (write) write.answered = this.program.ledger.now();
    this.reported += write?.bytes.length;
    this.world.fault('wrong bytes', this.id, this.stream.bytesWritten !== this.reported);
    this.see('progress', this.stream.bytesWritten);
  }

  /** Enters a chunk in the ledger, or notes what it is about to run into. */
  offer(chunk) {
    const { stream, program } = this;
    if (stream.writableEnded) this.expectFailure('ERR_STREAM_WRITE_AFTER_END');
    if (stream.writableEnded || this.stopped || this.doomed) return;
    const position = this.start + this.given;
    const end = position + chunk.length;
    const { badByte } = program.given;
    this.given += chunk.length;
    this.fact('batches', program.isFile, stream.writableLength > 0 || this.waiting.length > 0);
    // fd-slicer refuses even an empty chunk there, and reports no error.
    this.fact('is stuck', chunk.length === 0, end > this.bound);
    if (chunk.length > 0 && end > this.bound) this.doomed = this.expectFailure('ETOOBIG');
    else if (program.isFile && position <= badByte && badByte < end) {
      this.doomed = this.expectFailure('EIO');
      this.fact(
        'fails behind an empty chunk',
        position === badByte,
        this.waiting.at(-1)?.bytes.length === 0,
      );
      program.ledger.offer(this.id, position, chunk.slice(0, badByte - position));
    } else this.waiting.push(program.ledger.offer(this.id, position, chunk));
  }

  expectFailure(cause) {
    this.fact('fails');
    if (cause === 'ERR_STREAM_WRITE_AFTER_END') this.cutOff();
    // fd-slicer, which writes one chunk at a time, has yet to get to the one that fails.
    this.fact(
      'fails twice in a batch',
      this.doomed,
      this.program.isFile,
      this.stream.writableLength > 0,
    );
    return this.causes.add(cause);
  }

  cutOff() {
    this.fact('is cut off', this.waiting.length > 0);
    this.fact('is cut off in a batch', this.program.isFile, this.waiting.length > 1);
    const unordered = this.world.owners.length > 1 || this.options.autoDestroy === false;
    this.fact('is cut off among others', this.waiting.length > 0, unordered);
  }

  stop(cause) {
    this.fact('is destroyed', !this.over);
    this.cutOff();
    super.stop(cause);
  }

  callback(subject, step) {
    const done = this.program.expect(this, `${subject} ${step.id}`, step, nameOf);
    this.callbacks++;
    return (...result) => {
      this.callbacks--;
      done(...result);
    };
  }

  write(step) {
    const chunk = step.at % 5 === 0 ? 'text'.repeat(step.length % 3) : this.program.fresh(step);
    this.offer(chunk);
    this.see('answers', this.stream.write(chunk, step.flag && this.callback('callback', step)));
  }

  /** Several chunks at once, so that some have to wait. */
  burst(step) {
    for (let index = 1; index <= 3; index++) {
      this.write({ id: step.id + 20 * index, at: 1, length: 1 + (step.length % 2) });
    }
  }

  /** Refills one buffer as soon as backpressure lets it. */
  pump(step) {
    const { stream, program } = this;
    const limit = stream.writableHighWaterMark;
    // A small file is read a few bytes at a time, so it must stay small.
    if (this.options.objectMode || (limit > 100 && program.given.length < LARGE)) return;
    const memory = Buffer.alloc(limit + (step.length % 3));
    program.refilled.add(memory.buffer);
    let left = 3;
    const more = () => {
      while (left-- > 0 && !stream.writableEnded && !this.stopped && !this.doomed) {
        memory.set(program.fresh({ id: step.id + 100 * left, length: memory.length }));
        this.offer(memory);
        const answer = stream.write(memory);
        this.see('answers', answer);
        if (!answer) return stream.once('drain', more);
      }
    };
    more();
  }

  end(step) {
    // Node never calls back for the end of a destroyed stream, nor finishes one that is ended again
    // from inside its own end().
    if (this.ending || this.stopped) return;
    this.ending = true;
    const chunk = step.length % 2 ? this.program.fresh(step) : undefined;
    if (chunk) this.offer(chunk);
    this.stream.end(chunk, step.flag && this.callback('callback', step));
  }

  cork() {
    if (!this.ending) this.stream.cork();
  }

  uncork() {
    this.stream.uncork();
  }

  atQuiet() {
    this.fact('stalls', this.ending, !this.over, !this.stopped);
  }

  runOut() {
    this.end({ length: 0 });
  }

  check() {
    this.see('bytesWritten', this.stream.bytesWritten);
    this.world.fault('wrong bytes', this.id, this.stream.bytesWritten !== this.reported);
    this.world.fault(
      'stall',
      `${this.id} callback`,
      this.callbacks > 0,
      !this.threw,
      !(this.ending && this.stopped),
    );
  }
}
