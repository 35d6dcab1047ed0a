// The steps of the model. Each starts something on the run's slicer, and says how that may end.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import SeekStream from 'fd-slicer-next/seek';
import { turn } from '../support/events.js';
import { FAKE_FD, POISON } from './fake-file.js';

const NOTHING = Buffer.alloc(0);

const calling = (start) => (done) => start().then((value) => done(null, value), done);

/**
 * Returns a test for the errors that a reader brings on itself: by its `onProgress`, or by an exact range
 * that reaches past its parent's end or past the data that the file began with.
 */
function ownErrors(run, { isExact, isCut, absolute, room }, progress) {
  const mayBeShort = isCut || (isExact && room > 0 && absolute + room > run.initial.length);
  return (code) =>
    (code === 'EPARTIALREAD' && mayBeShort) || (code === 'PROGRESS' && progress.hasThrown);
}

/** Checks a reader that has come to its end after `count` bytes. */
function assertWhole({ isExact, isCut, room }, progress, count) {
  assert.ok(!isCut && (!isExact || count === room), 'a short result was passed off as whole');
  assert.ok(!progress.hasThrown, "onProgress's exception was swallowed");
  progress.assertIs(count);
}

const CALLS = {
  read(run, step) {
    const { slicer, start, room, absolute } = run.place(step);
    const read = run.history.begin(true);
    const target = Buffer.alloc(step.length);
    const hasFailed = run.awaitFailures();
    run.call(
      step.flag
        ? (done) => slicer.read(target, 0, step.length, start, done)
        : calling(async () => (await slicer.read(target, 0, step.length, start)).bytesRead),
      { excuse: (code) => hasFailed(code, -1) },
      // Like fs.read it may be short, but never empty before the end.
      (count) => {
        assert.ok(count <= room);
        run.history.check(read, absolute, target.subarray(0, count), count || room);
      },
    );
  },

  write(run, step) {
    const { slicer, start, room, absolute } = run.place(step);
    const bytes = run.fresh(step.length);
    const code = run.kind.isReader ? 'EROFS' : room === step.length ? undefined : 'ETOOBIG';
    const confirm = !code && !run.mayBeClosed && run.history.write(absolute, bytes, true);
    run.call(
      (done) => slicer.write(bytes, 0, bytes.length, start, done),
      { code },
      (count) => {
        assert.equal(count, bytes.length);
        confirm();
      },
    );
    run.refused ||= Boolean(code);
  },

  bytes(run, step) {
    const place = run.place(step);
    const { slicer, start, end, room, absolute } = place;
    const read = run.history.begin(true);
    const controller = new AbortController();
    const signal = step.flag ? controller.signal : undefined;
    const hasFailed = run.awaitFailures();
    if (signal) run.aborts.push(() => controller.abort());
    const progress = run.progress(step, () => signal?.aborted);
    const isOwn = ownErrors(run, place, progress);
    run.call(
      calling(() => slicer.bytes({ start, end, signal, onProgress: progress.onProgress })),
      {
        excuse: (code) =>
          signal?.aborted ? code === 'ABORT_ERR' : hasFailed(code, absolute) || isOwn(code),
      },
      (bytes) => {
        run.history.check(read, absolute, bytes, room);
        assertWhole(place, progress, bytes.length);
      },
    );
  },

  slice(run, step) {
    const { slicer, start, end, room, absolute, isExact, limit, claimed = limit } = run.place(step);
    run.views.push({
      slicer: slicer.slice(start, end, { exact: step.flag }),
      base: absolute,
      limit: room,
      claimed: step.flag ? step.length : Math.max(0, Math.min(end, claimed) - start),
      isExact: isExact || step.flag,
    });
  },

  /** The parts of the whole lie before the action, but for the last few. */
  split(run, step) {
    const { slicer, base, limit } = run.place(step);
    run.call(
      calling(() => slicer.split(10 + step.length)),
      {},
      (parts) => {
        for (const part of parts.slice(-3).filter(({ start }) => base + start >= run.origin)) {
          const room = Math.max(0, Math.min(part.end, limit) - part.start);
          const place = { base: base + part.start, limit: room, claimed: part.byteLength };
          run.views.push({ slicer: part, ...place, isExact: true });
        }
      },
    );
  },

  /** A write through the member of a `concat()`, whose own calls are in no order with it. */
  writeMember(run, step) {
    if (!run.kind.hasWritableMember || run.mayBeClosed) return;
    const [position, bytes] = [run.origin + (step.at % 50), run.fresh(step.length % 9)];
    const [confirm, done] = [run.history.write(position, bytes), run.expect()];
    run.root.member.write(bytes, 0, bytes.length, position, (error) =>
      done(() => confirm(assert.ifError(error))),
    );
  },

  pendWait(run) {
    const { pend } = run.root;
    if (!pend) return;
    const done = run.expect();
    pend.wait(() => done(() => assert.equal(pend.pending, 0, 'wait() came too early')));
  },

  /** A write to the fd that goes past the slicer, but takes its turn. */
  pendGo(run, step) {
    if (run.kind.isBuffer || run.kind.isReader || run.mayBeClosed) return;
    const [position, bytes] = [run.origin + step.at, run.fresh(1)];
    const confirm = run.history.write(position, bytes, true);
    const write = (done) => fs.write(FAKE_FD, bytes, 0, 1, position, done);
    run.call(
      (answer) => run.root.pend.go((done) => write((error) => answer(error, done()))),
      {},
      confirm,
    );
  },
};

/** Follows a Node stream of the bytes of `place`. `entry.restart()` is for a seek. */
function followReadable(run, step, make, place) {
  const { absolute, room } = place;
  const read = run.history.begin();
  let [position, end, hasSought] = [absolute, absolute + room, false];
  const progress = run.progress(step, () => entry.stream.destroyed);
  const entry = run.watch(
    (signal) => make({ signal, onProgress: progress.onProgress }),
    () => {
      run.history.check(read, position, NOTHING, Math.max(0, end - position));
      if (!hasSought) assertWhole(place, progress, position - absolute);
    },
  );
  const [hasFailed, isOwn] = [run.awaitFailures(), ownErrors(run, place, progress)];
  entry.mayFailWith = (code) => hasFailed(code, position) || isOwn(code);
  entry.restart = (at) => {
    position = at;
    hasSought = true;
  };
  entry.stream.pause().on('data', (chunk) => {
    run.guard(() =>
      run.history.check(read, position, chunk, Math.min(chunk.length, end - position)),
    );
    position += chunk.length;
  });
  if (step.pick % 2) entry.stream.resume();
  return entry;
}

/**
 * Follows a reader that has no buffer, so each chunk must show the writes that were complete when it was
 * asked for. A step of 'pull' allows one more chunk. With `flag`, the consumer stops after the second.
 * @param open Returns `next()` and `stop()`.
 */
function followPulled(run, step, open, chunkSize) {
  const place = run.place(step);
  const { slicer, start, end, room, absolute } = place;
  const controller = new AbortController();
  const { signal } = controller;
  const progress = run.progress(step, () => signal.aborted);
  const { next, stop } = open(slicer, { start, end, signal, onProgress: progress.onProgress });
  const doomed = run.mayBeClosed;
  const done = run.expect();
  let [allowed, wake] = [step.pick % 2 ? Infinity : 1, () => {}];
  let [received, hasFailed, firstRead] = [0, undefined, undefined];
  async function consume() {
    for (let count = 0, wasShort = false; !step.flag || count < 2; count++) {
      if (count >= allowed) {
        await new Promise((resolve) => {
          wake = resolve;
        });
      }
      const read = run.history.begin();
      firstRead ??= read;
      hasFailed = run.awaitFailures();
      const { value } = await next();
      assert.ok(!doomed);
      // The end may have been found along with an earlier chunk.
      if (!value) {
        assertWhole(place, progress, received);
        return run.history.check(firstRead, absolute + received, NOTHING, room - received);
      }
      run.history.check(read, absolute + received, value, Math.min(value.length, room - received));
      assert.ok(!wasShort && !(value.length > chunkSize), 'a chunk of the wrong size');
      wasShort = value.length < chunkSize;
      received += value.length;
      progress.assertIs(received);
      await turn();
    }
    await stop();
  }
  const isExcused = ({ code }) =>
    (code === 'ABORT_ERR' && controller.signal.aborted) ||
    (code === 'EBADF' && received === 0 && run.mayBeClosed) ||
    (code === 'ECLOSED' && run.closeCalled && !doomed) ||
    ownErrors(run, place, progress)(code) ||
    hasFailed(code, absolute + received);
  consume().then(done, (error) => done(() => assert.ok(isExcused(error), error)));
  run.aborts.push(() => controller.abort());
  run.pulled.push({
    allow(count) {
      allowed += count;
      wake();
    },
  });
}

const READERS = {
  readStream(run, step) {
    const bounded = step.length % 5 > 0;
    const place = run.place(bounded ? step : { ...step, length: Infinity });
    const { slicer, start, end } = place;
    const options = {
      start,
      end: bounded ? end : undefined,
      highWaterMark: step.flag ? 5 : undefined,
    };
    followReadable(run, step, (more) => slicer.createReadStream({ ...options, ...more }), place);
  },

  seekStream(run, step) {
    const place = run.place(step);
    const { slicer, start, end, absolute } = place;
    if (step.length === 0) return;
    const make = (more) =>
      new SeekStream(slicer, { start, end: end - 1, highWaterMark: 5, ...more });
    Object.assign(followReadable(run, step, make, place), { absolute, start, end });
  },

  seek(run, step) {
    const entry = run.pickStream(step, (stream) => stream.seek && stream.readable);
    if (!entry) return;
    const offset = step.at % (entry.end - entry.start);
    // A stream that had read its last byte outlives the close, but can't read again.
    if (run.mayBeClosed) entry.excuses.add('EBADF');
    entry.restart(entry.absolute + offset);
    entry.stream.seek(entry.start + offset);
  },

  chunks(run, step) {
    const open = (slicer, options) => {
      const steps = slicer.chunks({ ...options, size: 4 });
      return { next: () => steps.next(), stop: () => steps.return() };
    };
    followPulled(run, step, open, 4);
  },

  webStream(run, step) {
    const open = (slicer, options) => {
      const reader = slicer.readableWebStream(options).getReader();
      return { next: () => reader.read(), stop: () => reader.cancel() };
    };
    followPulled(run, step, open);
  },

  pull(run, { pick }) {
    run.pulled[pick % run.pulled.length]?.allow(1);
  },

  consume(run, step) {
    const stream = run.pickStream(step, (each) => each.readable)?.stream;
    if (step.flag) stream?.read(1 + (step.length % 9));
    else stream?.[stream.isPaused() ? 'resume' : 'pause']();
  },
};

const WRITERS = {
  writeStream(run, step) {
    const { slicer, start, end, room, absolute } = run.place(step);
    const exact = step.at % 3 === 0;
    const isShort = () => exact && entry.stream.writableEnded && entry.given < step.length;
    const entry = run.watch(
      (signal) => slicer.createWriteStream({ start, end, signal, exact, flush: step.flag }),
      () => {
        const outcome = [entry.stream.bytesWritten, entry.overflowed, isShort()];
        assert.deepEqual(outcome, [entry.given, false, false]);
      },
      step.pick % 2 === 0,
    );
    Object.assign(entry, { isShort, mayFailWith: (code) => code === 'EPARTIALWRITE' && isShort() });
    if (run.kind.isReader) entry.excuses.add('EROFS');
    Object.assign(entry, { absolute, room, given: 0, overflowed: false, confirmations: [] });
    entry.stream.on('progress', () => run.guard(() => entry.confirmations.shift()()));
  },

  feed(run, step) {
    const entry = run.pickStream(step, (stream) => stream.writable);
    if (!entry) return;
    const isPoison = !run.kind.isBuffer && step.at % 6 === 5;
    const bytes = isPoison
      ? Buffer.of(POISON, run.streams.indexOf(entry))
      : run.fresh(step.length % 9);
    const crosses = entry.given + bytes.length > entry.room;
    if (crosses || isPoison) entry.excuses.add(crosses ? 'ETOOBIG' : 'EIO');
    entry.overflowed ||= crosses || isPoison;
    if (entry.overflowed) {
      run.refused = true;
    } else {
      entry.confirmations.push(run.history.write(entry.absolute + entry.given, bytes));
      entry.given += bytes.length;
    }
    const done = run.expect();
    entry.stream.write(bytes, (error) => done(() => assert.ok(!error || entry.excuses.size > 0)));
  },

  end(run, step) {
    run.pickStream(step, (stream) => stream.writable)?.stream.end();
  },
};

const EVENTS = {
  /** The next few reads of the file fail, whoever makes them. */
  breakReads(run, { length }) {
    run.file.failingReads = 1 + (length % 2);
  },

  destroy(run, step) {
    const entry = run.pickStream(step);
    entry?.excuses.add('nothing').add('ERR_STREAM_DESTROYED');
    entry?.stream.destroy();
  },

  abort(run, { pick }) {
    run.aborts[pick % run.aborts.length]?.();
    run.refused = true;
  },

  ref(run, step) {
    run.refs++;
    run.place(step).slicer.ref();
  },

  unref(run, step) {
    if (run.refs === 0) return;
    run.refs--;
    run.place(step).slicer.unref();
  },

  close(run, step) {
    // Half are passed over, or few sequences would get far.
    if (step.flag) run.close();
  },

  async wait(_run, { length }) {
    await undefined;
    for (let turns = length % 8; turns > 0; turns--) await turn();
  },
};

export const STEPS = { ...CALLS, ...READERS, ...WRITERS, ...EVENTS };
