// A model of the whole API. fast-check generates a slicer, a sequence of steps and the I/O delays.
import assert from 'node:assert/strict';
import { errorMonitor } from 'node:events';
import fc from 'fast-check';
import { createFromBuffer, createFromFd } from 'fd-slicer-next';
import { turn } from '../support/events.js';
import { FAKE_FD, installFakeFile, POISON } from './fake-file.js';
import { History } from './history.js';

const LENGTH = 60;
/** The fake disk takes at most 4 turns an operation, so only a stall lasts this long. */
const PATIENCE = 50_000;

const OPERATIONS = [
  ...['read', 'write', 'bytes', 'slice', 'split', 'readStream', 'writeStream', 'chunks'],
  ...['read', 'write', 'feed', 'feed', 'feed', 'end', 'consume', 'consume', 'wait', 'wait'],
  ...['ref', 'unref', 'destroy', 'abort', 'close'],
];
// Uniform: fast-check's bias to small values would keep most ranges empty.
const upTo = (max) => fc.noBias(fc.nat(max));
const scenario = fc.record({
  isFile: fc.noBias(fc.constantFrom(true, true, true, false)),
  readAhead: fc.boolean(),
  autoClose: fc.boolean(),
  // The second puts the action across a page boundary of the cache.
  origin: fc.constantFrom(0, 4070),
  /** How much is left when the file is cut, after the last step. */
  cutTo: upTo(LENGTH),
  delays: fc.array(fc.nat(4), { minLength: 1, maxLength: 5 }),
  counts: fc.array(fc.constantFrom(Infinity, Infinity, 7, 4080), { minLength: 1, maxLength: 3 }),
  steps: fc.array(
    fc.record({
      name: fc.noBias(fc.constantFrom(...OPERATIONS)),
      pick: upTo(11),
      at: upTo(LENGTH + 5),
      length: upTo(30),
      flag: fc.boolean(),
    }),
    { maxLength: 30, size: 'max' },
  ),
});

class Run {
  problems = [];
  /** How often each callback, promise and stream has settled. */
  settled = [];
  streams = [];
  refs = 0;
  closeCalled = false;
  /** Whether the slicer has had a reason to close. */
  mayBeClosed = false;
  serial = 0;

  constructor({ isFile, readAhead, autoClose, origin, delays, counts }) {
    const initial = Buffer.allocUnsafe(origin + LENGTH);
    for (let i = 0; i < initial.length; i++) initial[i] = 1 + (i % 127);
    Object.assign(this, { isFile, readAhead, origin, initial, history: new History(initial) });
    this.file = installFakeFile(initial, delays, counts, (problem) => this.problems.push(problem));
    const options = { readAhead, autoClose, maxChunkSize: readAhead ? 7 : 0 };
    const root = isFile
      ? createFromFd(FAKE_FD, options)
      : createFromBuffer(this.file.data, options);
    this.root = root;
    this.views = [{ slicer: root, base: 0, limit: isFile ? Infinity : initial.length }];
    if (!isFile) return;
    const closed = this.expect();
    root.on('close', () => closed(() => assert.ok(this.mayBeClosed, 'closed for no reason')));
    const unref = root.unref.bind(root);
    root.unref = () => {
      assert.ok(root.refCount > this.refs, "a stream gave back someone else's reference");
      if (autoClose && root.refCount === 1) this.mayBeClosed = true;
      unref();
    };
  }

  /** Returns a function that must be called exactly once, with the checks to make then. */
  expect() {
    const index = this.settled.push(0) - 1;
    return (checks) => {
      this.settled[index]++;
      this.guard(checks);
    };
  }

  guard(checks) {
    try {
      checks?.();
    } catch (error) {
      this.problems.push(error.message);
    }
  }

  /** A view and a range in it. `room` is how much of the range the view lets through. */
  place({ pick, at, length }) {
    const view = this.views[pick % this.views.length];
    const start = view === this.views[0] ? this.origin + at : at % 24;
    const room = Math.max(0, Math.min(length, view.limit - start));
    return { ...view, start, end: start + length, room, absolute: view.base + start };
  }

  fresh(length) {
    return Buffer.from(Array.from({ length }, () => 128 + (this.serial++ % 127)));
  }

  /** A call made before the close must succeed, and one made after it must be EBADF. */
  call(start, expectedCode, check) {
    const code = this.mayBeClosed ? 'EBADF' : expectedCode;
    const done = this.expect();
    start((error, value) =>
      done(() => {
        assert.equal(error?.code, code);
        if (!error) check(value);
      }),
    );
  }

  read(step) {
    const { slicer, start, room, absolute } = this.place(step);
    const read = this.history.begin(true);
    const target = Buffer.alloc(step.length);
    this.call(
      (done) =>
        step.flag
          ? slicer.read(target, 0, step.length, start, done)
          : slicer.read(target, 0, step.length, start).then((r) => done(null, r.bytesRead), done),
      undefined,
      // Like fs.read it may be short, but never empty before the end.
      (count) => {
        assert.ok(count <= room);
        this.history.check(read, absolute, target.subarray(0, count), count || room);
      },
    );
  }

  write(step) {
    const { slicer, start, room, absolute } = this.place(step);
    const bytes = this.fresh(step.length);
    const fits = room === step.length;
    const confirm = fits && !this.mayBeClosed && this.history.write(absolute, bytes, true);
    this.call(
      (done) => slicer.write(bytes, 0, bytes.length, start, done),
      fits ? undefined : 'ETOOBIG',
      (count) => {
        assert.equal(count, bytes.length);
        confirm();
      },
    );
    this.refused ||= !fits;
  }

  bytes(step) {
    const { slicer, start, end, room, absolute } = this.place(step);
    const read = this.history.begin(true);
    this.call(
      (done) => slicer.bytes({ start, end }).then((bytes) => done(null, bytes), done),
      undefined,
      (bytes) => this.history.check(read, absolute, bytes, room),
    );
  }

  slice(step) {
    const { slicer, start, end, room, absolute, isExact } = this.place(step);
    this.views.push({ slicer: slicer.slice(start, end), base: absolute, limit: room, isExact });
  }

  /** The parts of the whole lie before the action, but for the last few. */
  split(step) {
    const { slicer, base } = this.place(step);
    this.call(
      (done) => slicer.split(10 + step.length).then((parts) => done(null, parts), done),
      undefined,
      (parts) => {
        for (const part of parts.slice(-3).filter(({ start }) => base + start >= this.origin)) {
          this.views.push({
            slicer: part,
            base: base + part.start,
            limit: part.byteLength,
            isExact: true,
          });
        }
      },
    );
  }

  /** Whatever comes from a part is whole or fails, once the file has shrunk. */
  async checkCut(cutTo) {
    const { file } = this;
    const whole = file.data;
    file.data = whole.subarray(0, this.origin + cutTo);
    for (const { slicer, base, limit } of this.views.filter(({ isExact }) => isExact)) {
      const due = limit > 0 && base + limit > file.data.length ? 'EPARTIALREAD' : limit;
      for (const pieces of [[slicer], await slicer.split(8)]) {
        const all = await Promise.all(pieces.map((each) => each.bytes().catch(({ code }) => code)));
        assert.equal(
          all.find((each) => typeof each === 'string') ?? Buffer.concat(all).length,
          due,
        );
      }
    }
    file.data = whole;
  }

  /** Follows a stream to its 'close'. It must be whole unless something gave it reason to fail. */
  watch(make, checkWhole, isHeard = true) {
    const controller = new AbortController();
    const entry = { controller, isHeard, excuses: new Set(this.mayBeClosed ? ['EBADF'] : []) };
    const doomed = this.mayBeClosed;
    const stream = make(controller.signal);
    const outcomes = [];
    for (const name of ['end', 'finish']) {
      stream.on(name, () => {
        outcomes.push('whole');
        this.guard(checkWhole);
      });
    }
    stream.on(isHeard ? 'error' : errorMonitor, (error) => outcomes.push(error.code));
    const done = this.expect();
    stream.on('close', () =>
      done(() => {
        const [outcome = 'nothing', ...more] = outcomes;
        const hasFailed = this.file.refused.has(this.streams.indexOf(entry));
        assert.ok(!hasFailed || outcome !== 'nothing', 'a failed write went unheard');
        assert.ok(more.length === 0 || entry.excuses.has(more[0]), `settled as ${outcomes}`);
        assert.ok(
          (outcome === 'whole' && !doomed) || entry.excuses.has(outcome),
          `settled as ${outcome}`,
        );
      }),
    );
    this.streams.push(Object.assign(entry, { stream }));
    return entry;
  }

  readStream(step) {
    const { slicer, start, end, room, absolute, limit } = this.place(step);
    const bounded = step.length % 5 > 0;
    const wanted = bounded ? room : Math.max(0, limit - start);
    const read = this.history.begin();
    const options = {
      start,
      end: bounded ? end : undefined,
      highWaterMark: step.flag ? 5 : undefined,
    };
    let received = 0;
    const { stream } = this.watch(
      (signal) => slicer.createReadStream({ ...options, signal }),
      () => this.history.check(read, absolute + received, Buffer.alloc(0), wanted - received),
    );
    stream.pause().on('data', (chunk) => {
      this.guard(() => this.history.check(read, absolute + received, chunk));
      received += chunk.length;
    });
    if (step.pick % 2) stream.resume();
  }

  writeStream(step) {
    const { slicer, start, end, room, absolute } = this.place(step);
    const entry = this.watch(
      (signal) => slicer.createWriteStream({ start, end, signal, flush: step.flag }),
      () => assert.deepEqual([entry.stream.bytesWritten, entry.overflowed], [entry.given, false]),
      step.pick % 2 === 0,
    );
    Object.assign(entry, { absolute, room, given: 0, overflowed: false, confirmations: [] });
    entry.stream.on('progress', () => this.guard(() => entry.confirmations.shift()()));
  }

  chunks(step) {
    const { slicer, start, end, room, absolute } = this.place(step);
    const read = this.history.begin();
    const doomed = this.mayBeClosed;
    const done = this.expect();
    const iterate = async () => {
      let received = 0;
      for await (const chunk of slicer.chunks({ start, end, size: 4 })) {
        this.history.check(
          read,
          absolute + received,
          chunk,
          4 * (received + 4 <= room) || chunk.length,
        );
        received += chunk.length;
        if (step.flag) return;
        await turn();
      }
      assert.ok(!doomed);
      this.history.check(read, absolute + received, Buffer.alloc(0), room - received);
    };
    iterate().then(done, (error) =>
      done(() =>
        assert.ok(error.code === (doomed ? 'EBADF' : this.closeCalled && 'ECLOSED'), error),
      ),
    );
  }

  pickStream({ pick }, matches = () => true) {
    const candidates = this.streams.filter(({ stream }) => matches(stream));
    return candidates[pick % candidates.length];
  }

  feed(step) {
    const entry = this.pickStream(step, (stream) => stream.writable);
    if (!entry) return;
    const isPoison = this.isFile && step.at % 6 === 5;
    const bytes = isPoison
      ? Buffer.of(POISON, this.streams.indexOf(entry))
      : this.fresh(step.length % 9);
    const crosses = entry.given + bytes.length > entry.room;
    if (crosses || isPoison) entry.excuses.add(crosses ? 'ETOOBIG' : 'EIO');
    entry.overflowed ||= crosses || isPoison;
    if (entry.overflowed) {
      this.refused = true;
    } else {
      entry.confirmations.push(this.history.write(entry.absolute + entry.given, bytes));
      entry.given += bytes.length;
    }
    const done = this.expect();
    entry.stream.write(bytes, (error) => done(() => assert.ok(!error || entry.excuses.size > 0)));
  }

  end(step) {
    this.pickStream(step, (stream) => stream.writable)?.stream.end();
  }

  consume(step) {
    const stream = this.pickStream(step, (each) => each.readable)?.stream;
    if (step.flag) stream?.read(1 + (step.length % 9));
    else stream?.[stream.isPaused() ? 'resume' : 'pause']();
  }

  destroy(step) {
    const entry = this.pickStream(step);
    entry?.excuses.add('nothing').add('ERR_STREAM_DESTROYED');
    entry?.stream.destroy();
  }

  abort(step) {
    const entry = this.pickStream(step);
    entry?.excuses.add('ABORT_ERR');
    entry?.controller.abort();
    this.refused = true;
  }

  ref(step) {
    this.refs++;
    this.place(step).slicer.ref();
  }

  unref(step) {
    if (this.refs === 0) return;
    this.refs--;
    this.place(step).slicer.unref();
  }

  close(step) {
    // Half are passed over, or few sequences would get far.
    if (!step.flag) return;
    const wasClosing = this.mayBeClosed;
    this.closeCalled = this.mayBeClosed = true;
    for (const { stream, excuses } of this.streams)
      if (!stream.writableEnded) excuses.add('ECLOSED');
    this.cutOff ??= this.streams.filter(({ stream, isHeard }) => stream.writable && !isHeard);
    const dropsUnheard = () =>
      this.cutOff.some(
        ({ stream, given, overflowed }) => stream.bytesWritten < given || overflowed,
      );
    const done = this.expect();
    this.root.close().then(
      () =>
        done(() => {
          assert.equal(this.file.closes, Number(this.isFile));
          assert.ok(wasClosing || !dropsUnheard(), 'close() dropped bytes unheard');
        }),
      ({ code }) =>
        done(() => {
          const codes = this.refused ? ['ETOOBIG', 'ABORT_ERR', 'EIO'] : [];
          assert.ok(codes.includes(code) || (code === 'ECLOSED' && dropsUnheard()), code);
        }),
    );
  }

  async wait({ length }) {
    await undefined;
    for (let turns = length % 8; turns > 0; turns--) await turn();
  }

  async settle(except = 0) {
    for (let turns = 0; this.settled.slice(except).includes(0); turns++) {
      assert.ok(turns < PATIENCE, `stalled: ${this.problems}`);
      await turn();
    }
  }

  async finish(cutTo) {
    for (const { stream } of this.streams) {
      if (stream.writable) stream.end();
      else stream.resume?.();
    }
    // All but the slicer's own 'close'.
    await this.settle(Number(this.isFile));
    assert.equal(this.root.refCount, this.refs);
    if (this.isFile && !this.readAhead && !this.mayBeClosed) await this.checkCut(cutTo);
    this.close({ flag: true });
    await this.settle();
    await turn();
    assert.deepEqual(this.problems, []);
    assert.ok(
      this.settled.every((count) => count === 1),
      'settled twice',
    );
    const { data } = this.file;
    assert.ok(data.subarray(0, this.origin).equals(this.initial.subarray(0, this.origin)));
    this.history.check(this.history.begin(), this.origin, data.subarray(this.origin), Infinity);
  }
}

export function checkModel(seed, numRuns) {
  const property = fc.asyncProperty(scenario, async (given) => {
    const run = new Run(given);
    try {
      for (const step of given.steps) {
        const waiting = run[step.name](step);
        if (waiting) await waiting;
      }
      await run.finish(given.cutTo);
    } finally {
      run.file.uninstall();
    }
  });
  return fc.assert(property, { seed, numRuns, includeErrorInReport: true });
}
