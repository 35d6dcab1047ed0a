// Ticks and turns of the event loop that come in the same order however the host has wrapped or
// faked `process.nextTick` and the timers.
import {
  afterIdleCall,
  afterRealEvent,
  bindContext,
  hostTick,
  isSourceTrue,
  NativePromise,
  sourceOf,
  tryImmediate,
  Writable,
} from './host.js';

let sink: Writable | undefined;
/** The `hostTick()` that was last looked at, and whether it is Node's own. */
let seen: unknown;
let isNodes = false;

function isNodesTick(tick: unknown): boolean {
  if (tick === seen) return isNodes;
  seen = tick;
  isNodes = isSourceTrue() && /\btriggerAsyncId = getDefaultTriggerAsyncId\(/.test(sourceOf(tick));
  return isNodes;
}

/**
 * A tick of the kind that Node's streams use, so that ours and theirs stay in order. Unless the host's
 * is Node's own it comes from a stream, because under Jest this module's `process` is a copy, whose
 * ticks may be fake.
 */
export function nextTick(callback: () => void): void {
  const tick = hostTick();
  if (isNodesTick(tick)) return void tick(callback);
  if (!sink) sink = new Writable({ objectMode: true, write: (_chunk, _encoding, done) => done() });
  sink.write('', callback);
}

/** The `hostTick()` under which a tick was last seen to come by itself. */
let trusted: unknown;
/** The callbacks whose tick has not come. A real event is on its way to them while this is set. */
let pending: Set<() => void> | undefined;

/**
 * A tick that also comes under a fake clock that nobody runs, as the callback of `fs` that it stands
 * for would. Until the host's ticks are seen to work, a real event follows in case they are held.
 */
export function sureTick(callback: () => void): void {
  const tick = hostTick();
  if (isNodesTick(tick)) return void tick(callback);
  if (tick === trusted) return void nextTick(callback);
  if (!pending) afterRealEvent(catchUp);
  const list = pending ?? new Set();
  const run = bindContext(callback);
  pending = list.add(run);
  nextTick(() => list.delete(run) && run());
}

function catchUp(): void {
  const list = pending;
  pending = undefined;
  testTicks();
  list?.forEach((run) => {
    list.delete(run);
    try {
      run();
    } catch (exception) {
      throwLater(exception);
    }
  });
}

/** After a real event, a tick that works comes before any promise's handler, and a held one does not. */
function testTicks(): void {
  const tested = hostTick();
  let came = false;
  nextTick(() => {
    came = true;
  });
  void NativePromise.resolve().then(() => {
    if (came) trusted = tested;
  });
}

/** Node would report what a message's listener throws in a tick, and that would be held too. */
function throwLater(exception: unknown): void {
  const rethrow = once(() => {
    throw exception;
  });
  nextTick(rethrow);
  afterIdleCall(rethrow);
}

/** Calls back as `setImmediate` does, or two real events later if that is fake or missing. */
export function nextTurn(callback: () => void): void {
  const run = once(callback);
  const callOff = afterRealEvent(() => afterRealEvent(run));
  tryImmediate(() => {
    callOff?.();
    run();
  });
}

function once(callback: () => void): () => void {
  let left: (() => void) | undefined = callback;
  return () => {
    const due = left;
    left = undefined;
    if (due) due();
  };
}
