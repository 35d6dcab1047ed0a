// Every reader behind one face, so that one table of cases can run on them all.
//
// `open(slicer, range)` gives `next()`, which resolves to some bytes or to `undefined` at the end,
// and `stops`, the ways to stop it, each of which resolves once the reader says that it has stopped.
// A reader that is a Node stream gives its `stream` too.
// `step` is about how many bytes one `next()` gives, and `buffers` is the most that the reader's
// stream may hold beyond those.
import SeekStream from 'fd-slicer-next/seek';
import { KiB, MiB } from './data.js';
import { called, event } from './events.js';

const STEP = 64 * KiB;

const pulling = (iterator) => () =>
  iterator.next().then(({ value }) => (value?.length > 0 ? Buffer.from(value) : undefined));

function overStream(make, more = () => ({})) {
  const controller = new AbortController();
  const stream = make(controller.signal).on('error', () => {});
  const closed = event(stream, 'close');
  const iterator = stream[Symbol.asyncIterator]();
  const next = pulling(iterator);
  const closing = (stop) => () => Promise.all([stop(), closed]);
  return {
    stream,
    // A stream that fails gives its reference back after the 'error'.
    next: () =>
      next().then(
        (bytes) => bytes ?? closed.then(() => undefined),
        (error) => closed.then(() => Promise.reject(error)),
      ),
    stops: {
      'destroy()': closing(() => stream.destroy()),
      'destroy(error)': closing(() => stream.destroy(new Error('given'))),
      'an abort': closing(() => controller.abort()),
      // A loop that never began has nothing to break off.
      'a break': closing(() => iterator.return().then(() => stream.destroy())),
      ...more(stream),
    },
  };
}

function overWeb(stream, mode, read) {
  const reader = stream.getReader(mode);
  return {
    next: pulling({ next: () => read(reader) }),
    stops: { 'cancel()': () => reader.cancel() },
  };
}

function overChunks(slicer, options) {
  const iterator = slicer.chunks(options);
  return {
    next: pulling(iterator),
    stops: {
      'a break': () => iterator.return(),
      'a throw': () => iterator.throw(new Error('given')).catch(() => {}),
    },
  };
}

export const READERS = [
  {
    name: 'a read stream',
    step: STEP,
    buffers: 2 * STEP,
    sharesMemory: true,
    open: (slicer, range) =>
      overStream((signal) => slicer.createReadStream({ signal, ...range, highWaterMark: STEP })),
  },
  {
    name: 'a read stream that prefetches',
    // The step is no multiple of Node's default, so that the last chunk is short on every version.
    step: STEP + 2,
    buffers: 2 * STEP,
    sharesMemory: true,
    hasWindow: true,
    open: (slicer, range) => overStream((signal) => slicer.createReadStream({ signal, ...range })),
  },
  {
    name: 'a web stream',
    step: STEP,
    hasWindow: true,
    open: (slicer, range) =>
      overWeb(slicer.readableWebStream(range), undefined, (reader) => reader.read()),
  },
  {
    name: "a web stream into the reader's own buffer",
    step: STEP,
    buffers: STEP,
    open: (slicer, range) =>
      overWeb(slicer.readableWebStream(range), { mode: 'byob' }, (reader) =>
        reader.read(new Uint8Array(50_000), { min: 50_000 }),
      ),
  },
  {
    name: 'chunks()',
    step: 2 * MiB,
    open: (slicer, range) => overChunks(slicer, { ...range, size: 2 * MiB }),
  },
  {
    name: 'chunks() of a small size',
    step: 1000,
    open: (slicer, range) => overChunks(slicer, { ...range, size: 1000 }),
  },
  {
    name: 'bytes()',
    step: STEP,
    isCall: true,
    open(slicer, range) {
      let asked = false;
      const next = async () => {
        if (asked) return { value: undefined };
        asked = true;
        return { value: await slicer.bytes(range) };
      };
      return { next: pulling({ next }), stops: {} };
    },
  },
  {
    name: 'a seeking stream',
    step: STEP,
    buffers: 2 * STEP,
    // Its `end` is inclusive, so it can't be given an empty range.
    needsBytes: true,
    open: (slicer, { end, ...range } = {}) =>
      overStream(
        (signal) => new SeekStream(slicer, { signal, ...range, end: end && end - 1 }),
        (stream) => ({ 'its own close()': () => called(stream, 'close') }),
      ),
  },
];

/** Reads to the end, or `steps` times. Resolves to the bytes, whether it got there, and any error. */
export async function drain(reader, steps = Infinity) {
  const pieces = [];
  const outcome = (more) => ({ bytes: Buffer.concat(pieces), ...more });
  try {
    while (pieces.length < steps) {
      const bytes = await reader.next();
      if (!bytes) return outcome({ ended: true });
      pieces.push(bytes);
    }
    return outcome();
  } catch (error) {
    return outcome({ code: error.code ?? error.name });
  }
}
