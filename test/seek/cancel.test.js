// A read that a seek has made useless is cancelled, and neither delays nor fails the stream.
import assert from 'node:assert/strict';
import ReadStream from 'fd-slicer-next/seek';
import { KiB, MiB, noise, sameBytes, tempFile } from '../support/data.js';
import { collect, event, lifeOf, turn, until } from '../support/events.js';
import { osError, replace } from '../support/fs-double.js';
import { forEachKind, onFd } from '../support/kinds.js';
import { atRest, manualReader } from '../support/manual-reader.js';

const DATA = noise(8 * MiB);
const FAR = DATA.length - 100;
const TAIL = DATA.subarray(FAR);

/** Answers only the calls near the end. Any other is stuck until it is cancelled. */
const answerTail = (call) => {
  if (call.position > FAR - 8 * KiB) call.answer();
  else if (call.signal.aborted) call.fail(call.signal.reason);
  else call.signal.addEventListener('abort', () => call.fail(call.signal.reason));
};

for (const concurrency of [1, 4]) {
  describe(`over a reader with concurrency ${concurrency}`, () => {
    test('a seek at once makes no call for the start', async () => {
      const seen = manualReader(DATA, { concurrency });
      seen.flow(answerTail);
      const stream = new ReadStream(seen.slicer);
      stream.seek(FAR);
      sameBytes(await collect(stream), TAIL);
      assert.equal(seen.calls.length, 1);
    });

    test('a seek cancels the call in flight, and does not wait for its bytes', async () => {
      const seen = manualReader(DATA, { concurrency });
      seen.flow(answerTail);
      const stream = new ReadStream(seen.slicer);
      await atRest(seen);
      stream.seek(FAR);
      assert.equal(seen.calls[0].signal.aborted, true);
      sameBytes(await collect(stream), TAIL);
    });

    test('a seek into the call in flight makes that call again if it fails', async () => {
      const seen = manualReader(DATA, { concurrency });
      const stream = new ReadStream(seen.slicer);
      await atRest(seen);
      stream.seek(20 * KiB);
      const rest = collect(stream);
      await atRest(seen);
      seen.calls[0].fail(osError('EIO'));
      seen.flow();
      sameBytes(await rest, DATA.subarray(20 * KiB));
    });

    test('a seek cancels what was prefetched, although nobody reads on', async () => {
      for (const target of [FAR, DATA.length]) {
        const seen = manualReader(DATA, { concurrency });
        seen.flow((call) => (call.position === 0 ? call.answer() : answerTail(call)));
        const stream = new ReadStream(seen.slicer, { highWaterMark: 16 * KiB });
        while (seen.calls.length < 2) await turn().then(() => stream.read());
        await atRest(seen);
        stream.seek(target);
        await atRest(seen);
        assert.deepEqual([seen.calls[1].signal.aborted, seen.open.size], [true, 0]);
        await event(stream.destroy(), 'close');
      }
    });
  });
}

test("a stream that had found the end and has sought since fails with ECLOSED at the slicer's close()", async () => {
  const { slicer } = onFd('0123456789');
  const stream = new ReadStream(slicer);
  await until(() => stream.filePos === 10 && slicer.pend.pending === 0).then(turn);
  stream.seek(4);
  const life = lifeOf(stream.resume());
  await slicer.close();
  assert.deepEqual(await life, ['ECLOSED', 'close']);
});

/** Seeks while the read at the start is in flight, fails that read, and checks what the stream gives. */
async function assertSurvives(source, targets, when = setImmediate) {
  const stream = new ReadStream(source);
  const restore = replace('read', (_real, ...args) => {
    restore();
    when(() => {
      for (const target of targets) stream.seek(target);
    });
    setImmediate(args.at(-1), osError('EIO'));
  });
  sameBytes(await collect(stream), DATA.subarray(targets.at(-1)));
}

forEachKind(
  ({ make }) => {
    test('the failure of a read from before a seek does not fail the stream', async () =>
      assertSurvives((await make(DATA)).slicer, [FAR]));
  },
  ({ isFile }) => isFile,
);

test('nor does it over a path, even if a second seek goes back', async () => {
  for (const targets of [[FAR], [FAR, 0]]) await assertSurvives(tempFile(DATA), targets);
  await assertSurvives(tempFile(DATA), [FAR], (seek) => seek());
});
