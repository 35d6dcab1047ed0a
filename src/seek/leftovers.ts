// Node's `finished()`, `pipeline()` and `toWeb()` leave their listeners on a stream that is over.
// On one that reads again they would pile up, swallow errors, and feed a closed web stream.
// The caller's listeners must stay, so each helper is tried on a sample to learn its own by their text.
import { finished, pipeline, Readable, Writable } from 'node:stream';
import { ignore } from '../support/async.js';

type Listener = (...args: unknown[]) => void;

interface Mark {
  event: string | symbol;
  listener: unknown;
  text: string;
  /** Whether every use of the helper leaves this very function, and not one like it. */
  shared?: boolean;
}

type Helper = (stream: Readable) => unknown;

const HELPERS: Helper[] = [
  (stream) => finished(stream, ignore),
  (stream) => pipeline(stream, new Writable(), ignore),
  (stream) => Readable.toWeb?.(stream),
];

/** For each helper, what only it leaves behind, longest first. */
let learned: Mark[][] | undefined;

const textOf = (listener: unknown): string => Function.prototype.toString.call(listener);

function find(stream: Readable, { event, listener, text, shared }: Mark): Listener[] {
  const all = stream.listeners(event) as Listener[];
  return all.filter((each) => (shared ? each === listener : textOf(each) === text));
}

function leftBy(helper: Helper): Mark[] {
  const sample = new Readable({ read: ignore });
  helper(sample);
  sample.emit('close');
  sample.unpipe();
  return sample
    .eventNames()
    .flatMap((event) =>
      sample.listeners(event).map((listener) => ({ event, listener, text: textOf(listener) })),
    );
}

function learn(): Mark[][] {
  const known = new Set<string>();
  return HELPERS.map((helper) => {
    const again = leftBy(helper).map(({ listener }) => listener);
    return leftBy(helper)
      .filter(({ text }) => !text.includes('[native code]') && !known.has(text) && known.add(text))
      .map((mark) => ({ ...mark, shared: again.includes(mark.listener) }))
      .sort((a, b) => b.text.length - a.text.length);
  });
}

function marks(stream: Readable): Mark[][] {
  // Each of them listens for this.
  if (stream.listenerCount('error') === 0) return [];
  learned ??= learn();
  return learned;
}

/** Gives the helpers that still wait for 'close' their answer now, since a seek calls it off. */
export function settleHelpers(stream: Readable): void {
  const close = marks(stream)[0]?.find(({ event }) => event === 'close');
  for (const listener of close ? find(stream, close) : []) listener.call(stream);
}

export function removeHelpers(stream: Readable): void {
  for (const all of marks(stream)) {
    // A short text may be the caller's too, so the longest tells how many there are.
    const uses = all[0] ? find(stream, all[0]).length : 0;
    for (const mark of uses > 0 ? all : []) {
      for (const listener of find(stream, mark).slice(-uses)) stream.off(mark.event, listener);
    }
  }
}
