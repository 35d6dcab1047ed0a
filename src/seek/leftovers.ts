// Node's helpers `finished()`, `pipeline()`, `toWeb()` and `Duplex.from()` leave listeners on a
// stream that has finished. If the stream reads again after a seek, those listeners pile up,
// swallow errors, and feed a web stream that is closed. They must be removed, while the user's
// listeners must stay.
//
// A helper's listener can be distinguished from the user's only by its source text. So each helper
// is run on a sample stream, to learn which listeners it leaves behind.
import { ignore } from '../support/async.js';
import { Readable, sourceOf, streams, Writable } from '../support/host.js';

type Listener = Parameters<Readable['on']>[1];
type Event = string | symbol;

/** Maps the wrapper that a tracer has registered to the listener that was given to `on()`. */
const originals = new WeakMap<object, Listener>();

/** A Readable that remembers its listeners as they were given, even if a tracer wraps them. */
export class ListenerTrackingReadable extends Readable {
  /** @internal */
  override on(event: Event, listener: Listener): this {
    super.on(event, listener);
    const registered = this.listeners(event).pop();
    // `once()` passes `on()` a wrapper, whose `listener` is the function that was given.
    const given = (listener as { listener?: Listener }).listener ?? listener;
    if (registered && registered !== given) originals.set(registered, given);
    return this;
  }
}

const listenersOf = (stream: Readable, event: Event): Listener[] =>
  stream
    .listeners(event)
    .map((registered) => originals.get(registered) ?? (registered as Listener));

/**
 * Identifies a listener that a helper leaves behind. If `shared` is set, every use of the helper
 * leaves the same function object. Otherwise each use leaves a new function with the same `text`.
 */
type Signature = { event: Event; listener: unknown; text: string; shared?: boolean };

const HELPERS: ((stream: Readable) => unknown)[] = [
  (stream) => streams.finished(stream, ignore),
  (stream) => streams.pipeline(stream, new Writable(), ignore),
  (stream) => Readable.toWeb?.(stream),
  (stream) => streams.Duplex.from?.(stream).on('error', ignore),
];

/** For each helper, the signatures that no earlier helper has, with the longest text first. */
let knownSignatures: Signature[][] | undefined;

const findListeners = (
  stream: Readable,
  { event, listener, text, shared }: Signature,
): Listener[] =>
  listenersOf(stream, event).filter((each) =>
    shared ? each === listener : sourceOf(each) === text,
  );

function signaturesLeftBy(helper: (stream: Readable) => unknown): Signature[] {
  const sample = new ListenerTrackingReadable({ read: ignore });
  helper(sample);
  sample.emit('close');
  sample.unpipe();
  const signaturesOn = (event: Event): Signature[] =>
    listenersOf(sample, event).map((listener) => ({ event, listener, text: sourceOf(listener) }));
  return sample.eventNames().flatMap(signaturesOn);
}

function learnSignatures(): Signature[][] {
  // Some hosts give the same placeholder text for every function. Starting with the text of one of
  // our own functions rules that placeholder out.
  const known = new Set([sourceOf(learnSignatures)]);
  return HELPERS.map((helper) => {
    const listenersFromOtherRun = signaturesLeftBy(helper).map(({ listener }) => listener);
    return signaturesLeftBy(helper)
      .filter(({ text }) => !text.includes('[native code]') && !known.has(text) && known.add(text))
      .map((signature) => ({
        ...signature,
        shared: listenersFromOtherRun.includes(signature.listener),
      }))
      .sort((a, b) => b.text.length - a.text.length);
  });
}

function signaturesFor(stream: Readable): Signature[][] {
  // Every helper adds an 'error' listener, so without one there is nothing to look for.
  if (stream.listenerCount('error') === 0) return [];
  if (!knownSignatures) knownSignatures = learnSignatures();
  return knownSignatures;
}

/**
 * Calls the 'close' listeners of helpers that are still waiting. A seek cancels the pending 'close'
 * event, so those helpers would otherwise not complete.
 */
export function settleHelpers(stream: Readable): void {
  const close = signaturesFor(stream)[0]?.find(({ event }) => event === 'close');
  for (const listener of close ? findListeners(stream, close) : []) listener.call(stream);
}

/**
 * How many times a helper was used on the stream. This counts the helper's listener with the
 * longest source text, because a user's listener may have the same text as a short listener.
 */
const countUses = (stream: Readable, [first]: Signature[] = []) =>
  first ? findListeners(stream, first).length : 0;

export const isInPipeline = (stream: Readable): boolean =>
  countUses(stream, signaturesFor(stream)[1]) > 0;

export function removeHelperListeners(stream: Readable): void {
  for (const signatures of signaturesFor(stream)) {
    const uses = countUses(stream, signatures);
    for (const signature of uses > 0 ? signatures : []) {
      for (const listener of findListeners(stream, signature).slice(-uses))
        stream.off(signature.event, listener);
    }
  }
}
