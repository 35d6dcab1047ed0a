// One run of the model: a slicer, all that was started on it, and how each of those may end.
import assert from 'node:assert/strict';
import { errorMonitor } from 'node:events';
import { turn } from '../support/events.js';
import { installFakeFile } from './fake-file.js';
import { SOURCES } from './fake-sources.js';
import { History } from './history.js';

export const LENGTH = 60;
/** The fake disk takes at most 4 event-loop iterations an operation, so only a stall lasts this long. */
const PATIENCE = 50_000;

export class Run {
  problems = [];
  /** How often each callback, promise and stream has settled. */
  settled = [];
  /** Node streams, and the readers that give a chunk only when a step pulls one. */
  streams = [];
  pulled = [];
  /** For each operation that has a signal, the function that aborts it. */
  aborts = [];
  /** The calls that the slicer has accepted and not yet answered. */
  openCalls = new Set();
  refs = 0;
  closeCalled = false;
  /** Whether the slicer has had a reason to close. */
  mayBeClosed = false;
  serial = 0;

  constructor({ source, readAhead, origin, delays, counts }) {
    const initial = Buffer.allocUnsafe(origin + LENGTH);
    for (let i = 0; i < initial.length; i++) initial[i] = 1 + (i % 127);
    const kind = SOURCES[source];
    Object.assign(this, { kind, readAhead, origin, initial, history: new History(initial) });
    // A reader's short answers are continued, which would make a page take hundreds of calls.
    const disk = { delays, concurrency: kind.concurrency, counts };
    if (kind.isReader && readAhead) disk.counts = counts.map((count) => Math.max(count, 1400));
    this.file = installFakeFile(initial, disk, (problem) => this.problems.push(problem));
  }

  async start({ readAhead, autoClose }) {
    const { kind } = this;
    const root = await kind.make(this.file, {
      readAhead,
      autoClose,
      maxChunkSize: readAhead ? 7 : 0,
    });
    const isBounded = kind.isBuffer || kind.isReader;
    this.root = root;
    this.views = [{ slicer: root, base: 0, limit: isBounded ? this.initial.length : Infinity }];
    this.views[0].isExact = kind.isConcat;
    if (kind.isBuffer) return;
    // A member closes after the `concat()` that has released it.
    root.member?.on('close', this.expect());
    const closed = this.expect();
    root.on('close', () =>
      closed(() => {
        this.hasClosed = true;
        assert.ok(this.mayBeClosed, 'closed for no reason');
      }),
    );
    const unref = root.unref.bind(root);
    root.unref = () => {
      assert.ok(root.refCount > this.refs, "a stream gave back someone else's reference");
      if (autoClose && root.refCount === 1) this.mayBeClosed = true;
      unref();
    };
  }

  /** A cancelled request may outlast the close, and must not reach the next run's file. */
  async stop() {
    while (!this.file.isIdle()) await turn();
    this.file.uninstall();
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

  codeOf(code) {
    return this.kind.codes?.[code] ?? code;
  }

  /**
   * Marks the moment from which a consumer waits. Returns a test for whether a code is the report of
   * a read that has failed since then, and that reached past `position`.
   */
  awaitFailures() {
    const { failures } = this.file;
    const from = failures.filter(({ isOld }) => isOld).length;
    return (code, position) =>
      code === this.codeOf('EIO') && failures.slice(from).some(({ end }) => end > position);
  }

  /**
   * A view and a range in it. `room` is how much of the range the view lets through. A part that reaches
   * past its parent's end has a `claimed` length above its `limit`, and a range that meets the gap `isCut`.
   */
  place({ pick, at, length }) {
    const view = this.views[pick % this.views.length];
    const start = view === this.views[0] ? this.origin + at : at % 24;
    const room = Math.max(0, Math.min(length, view.limit - start));
    const isCut = room < Math.min(length, (view.claimed ?? view.limit) - start);
    return { ...view, start, end: start + length, room, isCut, absolute: view.base + start };
  }

  /**
   * The option `onProgress` for about half of the readers, and a check of the last count. Now and then
   * the callback throws, with the code 'PROGRESS'.
   * @param isStopped Whether the callback may no longer be called.
   */
  progress({ at, pick }, isStopped) {
    const progress = { count: 0, assertIs: () => {}, hasThrown: false };
    if (at % 2) return progress;
    progress.assertIs = (count) => assert.equal(progress.count, count, 'a wrong progress');
    progress.onProgress = (count) => {
      this.guard(() => {
        assert.ok(count > progress.count, 'progress did not rise');
        assert.ok(!progress.hasThrown && !isStopped(), 'progress after a stop');
      });
      progress.count = count;
      progress.hasThrown = pick > 9 && count > 4;
      if (progress.hasThrown) throw Object.assign(new Error('mine'), { code: 'PROGRESS' });
    };
    return progress;
  }

  fresh(length) {
    return Buffer.from(Array.from({ length }, () => 128 + (this.serial++ % 127)));
  }

  /** A call made before the close must succeed or have an `excuse`, and one made after it must be EBADF. */
  call(start, { code: expected, excuse }, check) {
    const code = this.mayBeClosed ? 'EBADF' : expected;
    const done = this.expect();
    if (!this.mayBeClosed) this.openCalls.add(done);
    start((error, value) =>
      done(() => {
        this.openCalls.delete(done);
        if (error && excuse?.(error.code)) return;
        assert.equal(error?.code, code);
        if (!error) check(value);
      }),
    );
  }

  /** Follows a stream to its 'close'. It must be whole unless something gave it reason to fail. */
  watch(make, checkWhole, isHeard = true) {
    const controller = new AbortController();
    const entry = { isHeard, excuses: new Set(this.mayBeClosed ? ['EBADF'] : []) };
    const doomed = this.mayBeClosed;
    const stream = make(controller.signal);
    const outcomes = [];
    for (const name of ['end', 'finish']) {
      stream.on(name, () => {
        outcomes.push('whole');
        this.guard(checkWhole);
      });
    }
    stream.on(isHeard ? 'error' : errorMonitor, ({ code }) => {
      outcomes.push(code);
      if (entry.mayFailWith?.(code)) entry.excuses.add(code);
      // A stream that had been given EBADF, or had already released the slicer, held no reference.
      const isLate = this.hasClosed && !/^(EBADF|ABORT_ERR|ERR_STREAM_DESTROYED)$/.test(code);
      if (isLate) this.problems.push(`${code} came after the slicer's 'close'`);
    });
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
    this.aborts.push(() => {
      entry.excuses.add('ABORT_ERR');
      controller.abort();
    });
    return entry;
  }

  pickStream({ pick }, matches = () => true) {
    const candidates = this.streams.filter(({ stream }) => matches(stream));
    return candidates[pick % candidates.length];
  }

  close() {
    const wasClosing = this.mayBeClosed;
    this.closeCalled = this.mayBeClosed = true;
    for (const { stream, excuses } of this.streams) {
      if (!stream.writableEnded) excuses.add('ECLOSED');
    }
    this.cutOff ??= this.streams.filter(({ stream, isHeard }) => stream.writable && !isHeard);
    const dropsUnheard = () =>
      this.cutOff.some(
        ({ stream, given, overflowed }) => stream.bytesWritten < given || overflowed,
      );
    const done = this.expect();
    this.root.close().then(
      () =>
        done(() => {
          if (!this.kind.isConcat) assert.equal(this.file.closes, this.kind.closes);
          assert.equal(this.openCalls.size, 0, 'close() did not wait for a call');
          assert.ok(wasClosing || !dropsUnheard(), 'close() dropped bytes unheard');
        }),
      ({ code }) =>
        done(() => {
          const codes = this.refused ? ['ETOOBIG', 'ABORT_ERR', 'EIO', 'EROFS'] : [];
          if (this.streams.some(({ isShort }) => isShort?.())) codes.push('EPARTIALWRITE');
          assert.ok(codes.includes(code) || (code === 'ECLOSED' && dropsUnheard()), code);
        }),
    );
  }

  async settle(except = 0) {
    for (let turns = 0; this.settled.slice(except).includes(0); turns++) {
      assert.ok(turns < PATIENCE, `stalled: ${this.problems}`);
      await turn();
    }
  }

  /** Whatever comes from a part is whole or fails, once the file has shrunk. */
  async checkCut(cutTo) {
    const { file } = this;
    const whole = file.data;
    file.data = whole.subarray(0, this.origin + cutTo);
    file.failingReads = 0;
    for (const { slicer, base, limit, claimed } of this.views.filter(({ isExact }) => isExact)) {
      // Which of two errors comes first is open, and the steps have read these parts already.
      if (claimed > limit) continue;
      const isShort = limit > 0 && base + limit > file.data.length;
      const range = cutTo % 2 ? { exact: true, end: Infinity } : {};
      for (const pieces of [[slicer], await slicer.split(Math.max(8, limit >> 3))]) {
        const reads = pieces.map((each) => each.bytes(range).catch(({ code }) => code));
        const all = await Promise.all(reads);
        assert.equal(
          all.find((each) => typeof each === 'string') ?? Buffer.concat(all).length,
          isShort ? this.codeOf('EPARTIALREAD') : limit,
        );
      }
    }
    file.data = whole;
  }

  async finish(cutTo) {
    for (const { stream } of this.streams) {
      if (stream.writable) stream.end();
      else stream.resume?.();
    }
    for (const reader of this.pulled) reader.allow(Infinity);
    // All but the slicer's own 'close', and its member's.
    await this.settle(Number(!this.kind.isBuffer) + Number(Boolean(this.root.member)));
    assert.equal(this.root.refCount, this.refs);
    if (!this.kind.isBuffer && !this.readAhead && !this.mayBeClosed) await this.checkCut(cutTo);
    this.close();
    await this.settle();
    await turn();
    assert.deepEqual(this.problems, []);
    assert.equal(this.file.closes, this.kind.closes);
    assert.ok(
      this.settled.every((count) => count === 1),
      'settled twice',
    );
    const { data } = this.file;
    assert.ok(data.subarray(0, this.origin).equals(this.initial.subarray(0, this.origin)));
    this.history.check(this.history.begin(), this.origin, data.subarray(this.origin), Infinity);
  }
}
