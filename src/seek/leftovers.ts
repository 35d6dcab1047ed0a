// Node's `finished()`, `pipeline()`, `toWeb()` and `Duplex.from()` leave listeners on a stream that is
// over. On one that reads again they would pile up, swallow errors, and feed a closed web stream.
// The caller's listeners must stay. Only its source text tells one of Node's from them, so each helper
// is tried on a sample. The text is that of the function that was given, past any tracer's wrapper.
import { ignore } from '../support/async.js';
import { Readable, sourceOf, streams, Writable } from '../support/host.js';

type Listener = Parameters<Readable['on']>[1];
type Event = string | symbol;

/** For each listener that a wrapper around `EventEmitter`'s `on` has put in, the one that it was given. */
const originals = new WeakMap<object, Listener>();

/** A Readable that knows its listeners as they were given. */
export class Listened extends Readable {
  /** @internal */
  override on(event: Event, listener: Listener): this {
    super.on(event, listener);
    const kept = this.listeners(event).pop();
    // `once()` gives a wrapper of Node's own.
    const given = (listener as { listener?: Listener }).listener ?? listener;
    if (kept && kept !== given) originals.set(kept, given);
    return this;
  }
}

const listenersOf = (stream: Readable, event: Event): Listener[] =>
  stream.listeners(event).map((kept) => originals.get(kept) ?? (kept as Listener));

/** `shared` says that every use of the helper leaves this very function, and not one like it. */
type Mark = { event: Event; listener: unknown; text: string; shared?: boolean };

const HELPERS: ((stream: Readable) => unknown)[] = [
  (stream) => streams.finished(stream, ignore),
  (stream) => streams.pipeline(stream, new Writable(), ignore),
  (stream) => Readable.toWeb?.(stream),
  (stream) => streams.Duplex.from?.(stream).on('error', ignore),
];

/** For each helper, what only it leaves behind, longest first. */
let learned: Mark[][] | undefined;

const find = (stream: Readable, { event, listener, text, shared }: Mark): Listener[] =>
  listenersOf(stream, event).filter((each) =>
    shared ? each === listener : sourceOf(each) === text,
  );

function leftBy(helper: (stream: Readable) => unknown): Mark[] {
  const sample = new Listened({ read: ignore });
  helper(sample);
  sample.emit('close');
  sample.unpipe();
  const marksOn = (event: Event): Mark[] =>
    listenersOf(sample, event).map((listener) => ({ event, listener, text: sourceOf(listener) }));
  return sample.eventNames().flatMap(marksOn);
}

function learn(): Mark[][] {
  // A text that a function of ours has too is one that the host gives for any function.
  const known = new Set([sourceOf(learn)]);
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
  if (!learned) learned = learn();
  return learned;
}

/** Gives the helpers that still wait for 'close' their answer now, since a seek calls it off. */
export function settleHelpers(stream: Readable): void {
  const close = marks(stream)[0]?.find(({ event }) => event === 'close');
  for (const listener of close ? find(stream, close) : []) listener.call(stream);
}

/** A short text may be the caller's too, so the longest tells how many there are. */
const usesOf = (stream: Readable, [first]: Mark[] = []) => (first ? find(stream, first).length : 0);

export const isInPipeline = (stream: Readable): boolean => usesOf(stream, marks(stream)[1]) > 0;

export function removeHelpers(stream: Readable): void {
  for (const all of marks(stream)) {
    const uses = usesOf(stream, all);
    for (const mark of uses > 0 ? all : []) {
      for (const listener of find(stream, mark).slice(-uses)) stream.off(mark.event, listener);
    }
  }
}
