import { createFromReader } from 'fd-slicer-next';
import { defer } from './cleanup.js';
import { turn } from './events.js';

/**
 * A slicer whose reader ignores its signal, and answers a call only when the test says so or once
 * `flow()` was called. `data` is a Buffer, or the length of that many zeros.
 */
export function manualReader(data, options) {
  const zeros = typeof data === 'number' && Buffer.alloc(2 ** 21);
  const seen = { calls: [], open: new Set(), mostAtOnce: 0, closes: 0 };
  let onCall = () => {};
  const read = (position, length, { signal }) =>
    new Promise((resolve, reject) => {
      const end = position + length;
      const settle = (how) => (value) => seen.open.delete(call) && how(value);
      const answer = (count = length) =>
        settle(resolve)((zeros || data.subarray(position)).subarray(0, count));
      const call = {
        position,
        length,
        end,
        signal,
        answer,
        give: settle(resolve),
        fail: settle(reject),
      };
      seen.calls.push(call);
      seen.mostAtOnce = Math.max(seen.mostAtOnce, seen.open.add(call).size);
      onCall(call);
    });
  const reader = { size: zeros ? data : data.length, read, close: () => seen.closes++ };
  const slicer = createFromReader(reader, options);

  /** From now on each call goes to `handle`, one event-loop iteration after it was made. */
  function flow(handle = (call) => call.answer()) {
    onCall = (call) => void turn().then(() => handle(call));
    for (const call of seen.open) onCall(call);
  }
  defer(() => slicer.close(flow()));
  const fetched = () => seen.calls.reduce((sum, { length }) => sum + length, 0);
  return Object.assign(seen, { slicer, flow, fetched });
}

/** Resolves once nothing more happens without an answer. */
export async function atRest(seen) {
  for (let quiet = 0, count = -1; quiet < 8; count = seen.calls.length) {
    await turn();
    quiet = count === seen.calls.length ? quiet + 1 : 0;
  }
}

/** Resolves to the bytes of one `read()`. */
export async function readAt(slicer, position, length) {
  const { bytesRead, buffer } = await slicer.read(Buffer.alloc(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}
