// Careless programs that use only fd-slicer's API, over a file and over a buffer.
import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import stream from 'node:stream';
import { noise } from '../support/data.js';
import { osError } from '../support/fs-double.js';
import { listOf, oneOf, rarely, sparse, stepOf, upTo } from './generate.js';
import { nameOf, show, Thrown } from './world.js';

const require = createRequire(import.meta.url);
export const load = () => [require('fd-slicer-original'), require('fd-slicer-next')];

const NOISE = noise(400_000);
const NODE_DEFAULT = new stream.Writable().writableHighWaterMark;
const ODD_NUMBERS = [null, '3', 2.5, -1, Number.NaN, false, Infinity];

const streamOptions = sparse({
  start: rarely(2, 0, 1, 3, 8, 20, 50),
  end: rarely(2, 0, 4, 9, 16, 24, 40, 100_000),
  highWaterMark: rarely(3, 0, 1, 4, 4, 8, 8, 16, null),
  encoding: rarely(12, 'hex', 'utf8', 'base64'),
  defaultEncoding: rarely(20, 'latin1'),
  decodeStrings: rarely(20, false),
  objectMode: rarely(20, true),
  autoDestroy: rarely(15, false),
  emitClose: rarely(20, false),
  captureRejections: rarely(30, true),
  signal: rarely(12, 'live', 'live', 'live', 'aborted'),
  hook: rarely(
    12,
    'construct',
    'construct',
    'final',
    'final',
    'destroy',
    'read',
    'write',
    'writev',
  ),
  unheard: rarely(10, true),
});

const ACTS = 'write write end destroy pause resume take read put ref unref reader writer'.split(
  ' ',
);
const step = stepOf(
  {
    pick: upTo(3),
    at: upTo(30),
    length: upTo(12),
    flag: rarely(2, true),
    odd: rarely(25, ...ODD_NUMBERS.keys()),
    options: streamOptions,
  },
  [
    ...ACTS,
    ...'reader writer write write flow flow pipe pump cork uncork abort on on on on'.split(' '),
  ],
  ['nothing', ...ACTS, 'destroy', 'abort', 'throw'],
);

export const program = sparse({
  isBuffer: rarely(3, true),
  length: oneOf(24, 24, 24, 24, 24, 24, 40, 40, 40, 16, 16, 16, 7, 7, 0, NOISE.length),
  autoClose: rarely(2, true),
  holdsRef: rarely(2, true),
  maxChunkSize: rarely(4, 5, 5, 16, 2.5, 0),
  defaultHighWaterMark: rarely(4, 4, 8, 16),
  mostRead: rarely(8, 3, 10),
  mostWritten: rarely(25, 3),
  badByte: rarely(12, 0, 5, 18),
  first: oneOf('reader', 'writer'),
  firstOptions: streamOptions,
  steps: listOf(step, 10),
});

/** A real file behind calls that may be short or fail. Its fd is never really closed. */
function plugIn(world, fd, { mostRead = Infinity, mostWritten = Infinity, badByte = -1 }, onCall) {
  let [closed, running] = [false, 0];
  world.intercept = (name, args, real) => {
    if (args[0] !== fd) return false;
    const callback = args.pop();
    const answer = (...result) => setImmediate(callback, ...result);
    world.fact('fault: uses a closed fd', closed || (name === 'close' && running > 0));
    if (closed) return answer(osError('EBADF'), 0, args[1]);
    closed = name === 'close';
    world.closed = closed;
    if (closed) return answer(null);
    onCall(name);
    const [length, position] =
      name === 'writev' ? [Buffer.concat(args[1]).length, args[2]] : args.slice(3);
    // As a disk does, it moves the bytes before a bad one and fails at that one.
    const room =
      typeof position === 'number' && position >= 0 && position <= badByte
        ? badByte - position
        : Infinity;
    world.fact('bad byte', room < length);
    if (room === 0 && length > 0) return answer(osError('EIO'), 0, args[1]);
    const most = Math.min(room, name === 'read' ? mostRead : mostWritten);
    if (length > most) {
      world.fact('short write', name !== 'read');
      if (name === 'writev') args[1] = [Buffer.concat(args[1], most)];
      else args[3] = most;
    }
    real(...args, (...result) => {
      running--;
      callback(...result);
    });
    return ++running;
  };
}

class Program {
  streams = [];
  calls = [];
  serial = 0;
  refs = 0;
  /** Set while a listener or callback acts, to the stream whose it is. */
  actor = undefined;

  constructor(world, slicer, given) {
    Object.assign(this, { world, slicer, given, size: given.length });
  }

  fresh(length) {
    this.serial += 7;
    return Buffer.from(NOISE.subarray(1000 + this.serial, 1000 + this.serial + length));
  }

  act(step, actor) {
    if (!step || step.name === 'nothing' || this.streams.length > 8) return;
    const outer = this.actor;
    this.actor = actor ?? outer;
    this.world.fact('reacts', this.actor);
    this.world.fact('released twice', this.slicer.refCount < 0);
    for (const each of this.streams.filter(({ batching }) => this.actor && batching)) {
      const own =
        each === this.actor &&
        /^(write|end|throw)$/.test(step.name) &&
        this.find(step, 'writer') === each;
      this.world.fact(own ? 'writes beside a batch' : 'acts beside a batch');
    }
    try {
      this.world.attempt(step.name, () => this[step.name](step));
    } finally {
      this.actor = outer;
    }
  }

  /** Notes an `fs` call that a batch could go before or after. */
  meetsBatch(name) {
    const writing = this.streams.filter(({ waiting }) => waiting > 0);
    const others =
      name === 'read' ||
      writing.length > 1 ||
      this.calls.some(({ count, actor }) => !count && actor === this);
    this.world.fact(
      'meets a batch',
      others,
      writing.some(({ batching }) => batching),
    );
  }

  find({ pick }, kind) {
    const candidates = this.streams.filter((each) => !kind || each.kind === kind);
    return candidates[pick % candidates.length];
  }

  create(kind, step) {
    const { world } = this;
    const { signal, hook, unheard, ...options } = step.options;
    const each = { kind, id: `${kind} ${this.streams.length}`, options, chunks: [], waiting: 0 };
    if (this.size > 100)
      Object.assign(options, { highWaterMark: options.highWaterMark && 30_000, objectMode: false });
    if (step.odd !== undefined) options[step.flag ? 'end' : 'start'] = ODD_NUMBERS[step.odd];
    if (signal) each.controller = new AbortController();
    if (signal === 'aborted') each.controller.abort();
    if (signal) options.signal = each.controller.signal;
    if (hook) options[hook] = (...args) => args.findLast((arg) => typeof arg === 'function')?.();
    const { start, end } = options;
    const { isBuffer } = this.given;
    world.fact('starts after the close', world.closed);
    world.fact('aborted signal', signal === 'aborted');
    world.fact('replaces a hook', /^(read|write)/.test(hook));
    world.fact('bad bound', start < 0 || start === Infinity || [start, end].some(Number.isNaN));
    world.fact('loose bound', typeof start === 'string' || start % 1 > 0 || end % 1 > 0);
    world.fact('loose bound', isBuffer, kind === 'reader', this.given.maxChunkSize % 1);
    world.fact('empty range', isBuffer && kind === 'reader' && (end ?? 1) <= 0);
    world.fact('no buffer', !isBuffer && kind === 'reader' && options.highWaterMark === 0);
    const large = this.size > 2 * NODE_DEFAULT && options.highWaterMark == null;
    world.fact('reads grow', kind === 'reader' && large && !isBuffer);
    each.stream =
      this.slicer[kind === 'reader' ? 'createReadStream' : 'createWriteStream'](options);
    each.ends = (how) => {
      world.fact('released twice', each.over && kind === 'reader');
      world.fact('drops data', how !== 'end' && each.stream.readableLength > 0);
      each.over = true;
      world.see(`${each.id} ends`, how);
    };
    if (!unheard) each.stream.on('error', (error) => each.ends(nameOf(error)));
    each.stream.setMaxListeners(0);
    each.unheard = unheard;
    this.streams.push(each);
    return each;
  }

  reader(step) {
    const each = this.create('reader', step);
    this.world.fact(
      'decodes a buffer',
      this.given.isBuffer,
      each.options.encoding || each.options.construct,
    );
    each.stream.on('end', () => each.ends('end'));
    const { push } = each.stream;
    each.stream.push = (chunk) => {
      const wantsMore = push.call(each.stream, chunk);
      const { pos, endOffset } = each.stream;
      const last =
        pos >= Math.min(endOffset ?? Infinity, this.size) ||
        chunk?.length < each.stream.readableHighWaterMark;
      this.world.fact('full at the end', !this.given.isBuffer, chunk, !wantsMore, last);
      return wantsMore;
    };
    // Past the stream's own `on`, which would start the flow.
    EventEmitter.prototype.on.call(each.stream, 'data', (chunk) => {
      each.chunks.push(Buffer.from(chunk));
      this.world.changes++;
    });
  }

  writer(step) {
    const each = this.create('writer', step);
    const { world } = this;
    each.given = 0;
    each.stream.on('progress', () => {
      world.see(`${each.id} progress`, each.stream.bytesWritten);
      queueMicrotask(() => {
        if (--each.waiting === 0) each.batching = false;
      });
    });
    each.stream.on('finish', () => {
      world.fact('fault: finishes short', each.stream.bytesWritten !== each.given);
      each.ends('finish');
    });
  }

  /** Notes what a chunk is about to run into. */
  offer(each, chunk) {
    const { world, given } = this;
    const { stream, options } = each;
    world.fact(
      'raw string',
      typeof chunk === 'string' && (options.decodeStrings === false || options.objectMode),
    );
    world.fact('write fails', stream.writableEnded);
    world.fact('reacts to a failure', stream.writableEnded && !stream.writableFinished);
    if (stream.writableEnded || stream.destroyed) return;
    const start = Number(options.start ?? 0) + each.given;
    each.given += chunk.length;
    if (++each.waiting > 1) each.batching = true;
    const end = start + chunk.length;
    world.fact(
      'write fails',
      end > stream.endOffset || (start <= given.badByte && given.badByte < end),
    );
    world.fact('bad bound', chunk.length === 0 && end > stream.endOffset);
    world.fact('past the buffer', given.isBuffer && end > this.size);
    world.fact('writes');
  }

  /** A callback that must be called once. */
  expect(subject, describe, next, actor) {
    const call = { count: 0, actor };
    this.calls.push(call);
    return (...result) => {
      this.world.fact('fault: calls back twice', ++call.count > 1);
      this.world.see(subject, describe(...result));
      this.world.fact('reacts to a failure', result[0] && next && next.name !== 'nothing');
      this.world.fact('throws in a turn', next?.name === 'throw' && actor !== this);
      this.act(next, actor);
    };
  }

  write(step) {
    const each = this.find(step, 'writer');
    if (!each) return;
    const chunk = step.at % 5 === 0 ? 'text'.repeat(step.length % 3) : this.fresh(step.length);
    this.offer(each, chunk);
    const subject = `${each.id} callback ${this.calls.length}`;
    const done = step.flag && this.expect(subject, nameOf, step.next, each);
    this.world.see(`${each.id} answers`, each.stream.write(chunk, done));
  }

  /** Refills one buffer as soon as backpressure lets it. */
  pump(step) {
    const each = this.find(step, 'writer');
    if (!each || each.options.objectMode) return;
    const limit = each.options.highWaterMark ?? this.given.defaultHighWaterMark ?? NODE_DEFAULT;
    // A small file is read a few bytes at a time, so it must stay small.
    if (limit > 100 && this.size < 100) return;
    const memory = Buffer.alloc(limit + (step.length % 3));
    let left = 3;
    const more = () => {
      while (left-- > 0 && !each.stream.writableEnded) {
        memory.set(this.fresh(memory.length));
        this.offer(each, memory);
        const answer = each.stream.write(memory);
        this.world.see(`${each.id} answers`, answer);
        if (!answer) return each.stream.once('drain', more);
      }
    };
    more();
  }

  end(step) {
    const each = this.find(step, 'writer');
    // Node itself never calls back for the end of a destroyed stream.
    if (!each || each.stream.writableEnded || each.stopped) return;
    // Nor does it finish one that is ended again from inside its own end().
    if (each.ending) return;
    each.ending = true;
    const chunk = step.length % 2 ? this.fresh(step.length) : undefined;
    if (chunk) this.offer(each, chunk);
    this.world.fact('reacts to a failure', each.stream.errored);
    const subject = `${each.id} end callback`;
    each.stream.end(chunk, step.flag && this.expect(subject, nameOf, step.next, each));
    each.endedLate = each.stopped;
  }

  cork(step) {
    const each = this.find(step, 'writer');
    if (each && !each.stream.writableEnded) each.stream.cork();
  }

  uncork(step) {
    this.find(step, 'writer')?.stream.uncork();
  }

  stop(each, error) {
    const { world, given } = this;
    const { kind, stream } = each;
    world.fact(
      'destroys with an error',
      error && (kind === 'writer' || given.isBuffer || stream.destroyed),
    );
    if (each.over || each.stopped) return;
    each.stopped = true;
    world.fact('destroys');
    world.fact('drops data', kind === 'reader', given.isBuffer, each.piped);
    world.fact(
      'drops data',
      kind === 'reader' &&
        (given.isBuffer || stream.readableLength > 0 || stream.destroyed) &&
        each !== this.actor,
    );
    world.fact(
      'drops data',
      kind === 'reader' && stream.readableLength + (stream.writableLength ?? 0) > 0,
    );
    world.fact('drops writes', kind === 'writer' && stream.writableLength > 0);
    world.fact('destroys unheard', each.unheard && kind === 'reader');
  }

  destroy(step) {
    const each = this.find(step);
    if (!each) return;
    const error = step.length % 4 === 3 ? osError('GIVEN') : undefined;
    this.stop(each, error);
    each.stream.destroy(error);
  }

  abort(step) {
    const each = this.find(step);
    if (!each?.controller) return;
    this.stop(each, true);
    each.controller.abort();
  }

  start(step) {
    const each = this.find(step, 'reader');
    if (each) each.started = true;
    return each?.stream;
  }

  flow(step) {
    this.start(step)?.on('data', () => {});
  }

  pipe(step) {
    const write = (_chunk, _encoding, done) => this.world.whenQuiet.push(done);
    Object.assign(this.find(step, 'reader') ?? {}, { piped: true });
    this.start(step)?.pipe(new stream.Writable({ highWaterMark: 1, write }));
  }

  pause(step) {
    this.world.fact('sees laziness', this.given.isBuffer, this.actor);
    this.find(step, 'reader')?.stream.pause();
  }

  resume(step) {
    this.start(step)?.resume();
  }

  take(step) {
    const each = this.find(step, 'reader');
    if (!each) return;
    // The stream is stuck, and this read would only hide that.
    this.world.fact('stuck', each.started, each.stream.destroyed, !each.over, !each.stopped);
    const chunk = each.stream.read(step.flag ? step.length : undefined);
    this.world.fact(
      'sees laziness',
      this.given.isBuffer,
      this.given.maxChunkSize || each.options.encoding,
    );
    this.world.fact('sees laziness', this.given.isBuffer, this.actor, this.actor !== each);
    this.world.fact('takes');
    this.world.fact('decodes by count', step.flag, each.options.encoding);
    this.world.see(`${each.id} takes`, chunk && show(chunk));
  }

  call(method, step, memory) {
    const args = [step.pick, step.length, step.at];
    if (step.odd !== undefined) args[step.at % 3] = ODD_NUMBERS[step.odd];
    const [offset, length, position] = args;
    const { isBuffer } = this.given;
    const plain = (value) => value === null || (Number.isInteger(value) && value >= 0);
    this.world.fact(
      'bad argument',
      !args.every(plain) || (isBuffer ? length === null : method === 'write' && offset === null),
    );
    this.world.fact(
      'past the buffer',
      isBuffer && method === 'write' && position + length > this.size,
    );
    this.world.fact(
      'across the end',
      isBuffer && method === 'read' && position + length > this.size,
    );
    this.world.fact('writes', method === 'write');
    // `fs` answers a read of no bytes in a tick, so a reaction would race with the streams' ticks.
    const next = method === 'read' && !length ? undefined : step.next;
    const describe = (error, count) => [nameOf(error), error ? 0 : count, show(memory)];
    const done = this.expect(`${method}() ${this.calls.length}`, describe, next, this);
    try {
      this.slicer[method](memory, offset, length, position, done);
    } catch (error) {
      this.calls.pop();
      throw error;
    }
  }

  read(step) {
    this.call('read', step, Buffer.alloc(16));
  }

  put(step) {
    this.call('write', step, this.fresh(16));
  }

  ref() {
    this.world.fact('starts after the close', this.world.closed);
    this.slicer.ref();
    this.refs++;
  }

  unref(step) {
    // Mostly its own references, but now and then one of a stream's.
    if (this.refs === 0 && step.length < 12) return;
    this.refs = Math.max(0, this.refs - 1);
    this.world.fact('released twice', this.slicer.refCount < 1);
    this.slicer.unref();
  }

  throw() {
    throw new Thrown();
  }

  on(step) {
    const each = this.find(step);
    if (!each) return;
    const events =
      each.kind === 'reader'
        ? ['data', 'data', 'data', 'readable', 'end', 'error']
        : ['progress', 'progress', 'drain', 'finish', 'error'];
    const event = events[step.at % events.length];
    this.world.fact('sees laziness', this.given.isBuffer && event === 'readable');
    this.world.fact('stuck', each.piped, each.stream.destroyed, !each.over, !each.stopped);
    each.started ||= event === 'data';
    let left = step.flag ? 2 : 1;
    const listener = () => {
      if (--left > 0) return;
      each.stream.off(event, listener);
      // fd-slicer marks its stream as destroyed at the end, after which Node withholds 'readable'.
      this.world.fact('woken at the end', event === 'readable' && each.stream._readableState.ended);
      this.world.fact(
        'throws in a turn',
        /data|progress|error/.test(event) && step.next.name === 'throw',
      );
      this.world.fact('reacts to an error', event === 'error');
      this.act(step.next, each);
    };
    each.stream.on(event, listener);
  }

  /** Lets every stream run to its end, and notes those that don't. */
  async finish() {
    const { world } = this;
    for (let round = 0; round < 4; round++) {
      await world.settle();
      const open = this.streams.filter((each) => !each.over && !each.stopped);
      if (open.length === 0) break;
      for (const each of open) {
        const { kind, stream } = each;
        each.ending = each.started = true;
        this.outside(() =>
          kind === 'writer'
            ? stream.writableEnded || stream.end()
            : stream
                .removeAllListeners('readable')
                .on('data', () => {})
                .resume(),
        );
      }
    }
    await world.settle();
    for (const { id, kind, chunks, over, stopped, unheard, stream } of this.streams) {
      if (kind === 'reader') world.see(`${id} data`, show(Buffer.concat(chunks)));
      else world.see(`${id} bytesWritten`, stream.bytesWritten);
      world.fact('stalls', !over && !stopped && !(unheard && stream.errored));
    }
    world.fact(
      'stalls',
      this.calls.some(({ count, actor }) => count === 0 && !actor.endedLate),
    );
    // Node's own streams don't survive every exception from a listener, nor every read(n) of text.
    world.fact(
      'fault: stalls',
      world.facts.has('stalls') &&
        !world.facts.has('thrown') &&
        !world.facts.has('decodes by count'),
    );
    world.fact('released twice', this.slicer.refCount < this.refs);
    world.see('refCount', this.slicer.refCount);
  }

  outside(action) {
    try {
      action();
    } catch (error) {
      this.world.see('thrown', `caught ${nameOf(error)}`);
      this.world.fact(error instanceof Thrown ? 'thrown' : 'throws');
    }
  }
}

export async function run(world, { createFromFd, createFromBuffer }, generated, folder) {
  // A large file is read in Node's usual steps, or one program would take seconds.
  const large = generated.length > 100;
  const given = large
    ? {
        ...generated,
        maxChunkSize: 0,
        defaultHighWaterMark: undefined,
        mostRead: undefined,
        mostWritten: undefined,
      }
    : generated;
  const { isBuffer, length, autoClose, maxChunkSize } = given;
  const memory = Buffer.from(NOISE.subarray(0, length));
  fs.writeFileSync(join(folder, 'file'), isBuffer ? '' : memory);
  const fd = fs.openSync(join(folder, 'file'), 'r+');
  const slicer = isBuffer
    ? createFromBuffer(memory, { maxChunkSize })
    : createFromFd(fd, { autoClose });
  const actor = new Program(world, slicer, given);
  slicer
    .on('close', () => world.see('slicer', 'close'))
    .on('error', (error) => world.see('slicer', nameOf(error)));
  stream.setDefaultHighWaterMark(false, given.defaultHighWaterMark ?? NODE_DEFAULT);
  plugIn(world, fd, given, (name) => actor.meetsBatch(name));
  if (given.holdsRef) actor.ref();
  for (const each of [{ name: given.first, options: given.firstOptions }, ...given.steps]) {
    actor.outside(() => actor.act(each));
    if (each.wait) await world.settle();
  }
  await actor.finish();
  fs.closeSync(fd);
  world.see('stored', show(isBuffer ? memory : fs.readFileSync(join(folder, 'file'))));
}
