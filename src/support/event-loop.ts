// Schedules ticks and event-loop iterations, so that they come in the same order however the host
// has wrapped or faked `process.nextTick` and the timers. A "real event" is one that fake timers
// can't delay, such as a message on a port.
import { isBuiltinImmediate, isBuiltinTick } from './builtin.js';
import {
  afterRealEvent,
  afterThreadPoolCall,
  bindContext,
  hostImmediate,
  hostTick,
  NativePromise,
  tryImmediate,
  Writable,
} from './host.js';

/** A Writable calls back in a tick of Node's own, whatever `process.nextTick` is in this module. */
let tickSource: Writable | undefined;

/**
 * Schedules a tick in the queue that Node's streams use, so that our ticks and theirs stay in
 * order. If `process.nextTick` is not the built-in function, the tick comes from a stream instead.
 * Under Jest, this module's `process` is a copy whose ticks may be fake while those of Node's
 * streams are real.
 */
export function nextTick(callback: () => void): void {
  const tick = hostTick();
  if (isBuiltinTick(tick)) return void tick(callback);
  if (!tickSource)
    tickSource = new Writable({ objectMode: true, write: (_chunk, _encoding, done) => done() });
  tickSource.write('', callback);
}

/** The last replacement of `process.nextTick` under which ticks were seen to run without help. */
let trustedTick: unknown;
/**
 * The callbacks whose tick has not run yet. While this is set, a real event is scheduled that will
 * run them.
 */
let waitingCallbacks: Set<() => void> | undefined;

/**
 * Schedules a tick that runs even under fake timers that nobody advances, as a callback of `fs`
 * would. Until the host's ticks have been seen to work, a real event is scheduled as a fallback.
 */
export function tickDespiteFakeTimers(callback: () => void): void {
  const tick = hostTick();
  if (isBuiltinTick(tick)) return void tick(callback);
  if (tick === trustedTick) return void nextTick(callback);
  if (!waitingCallbacks) afterRealEvent(runDelayedCallbacks);
  const list = waitingCallbacks ?? new Set();
  const run = bindContext(callback);
  waitingCallbacks = list.add(run);
  nextTick(() => list.delete(run) && run());
}

function runDelayedCallbacks(): void {
  const list = waitingCallbacks;
  waitingCallbacks = undefined;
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

/**
 * Tests whether ticks work. After a real event, a working tick runs before any promise handler, and
 * a faked one does not.
 */
function testTicks(): void {
  const tested = hostTick();
  let hasTicked = false;
  nextTick(() => {
    hasTicked = true;
  });
  void NativePromise.resolve().then(() => {
    if (hasTicked) trustedTick = tested;
  });
}

/**
 * Throws from a tick or from the thread pool, whichever comes first. Node reports an exception from
 * a message listener in a tick, which fake timers would hold back.
 */
function throwLater(exception: unknown): void {
  const rethrow = once(() => {
    throw exception;
  });
  nextTick(rethrow);
  afterThreadPoolCall(rethrow);
}

/** Calls back as `setImmediate` does, or two real events later if that is fake or missing. */
export function nextIteration(callback: () => void): void {
  // A real event costs as much as dozens of cached reads.
  if (isBuiltinImmediate(hostImmediate())) return void tryImmediate(callback);
  const run = once(callback);
  let cancelImmediate: (() => void) | undefined;
  const onLastEvent = (): void => {
    // A fake immediate would otherwise stay pending, and tests count those.
    cancelImmediate?.();
    run();
  };
  const cancelEvent = afterRealEvent(() => afterRealEvent(onLastEvent));
  cancelImmediate = tryImmediate(() => {
    cancelEvent?.();
    run();
  });
}

function once(callback: () => void): () => void {
  let uncalled: (() => void) | undefined = callback;
  return () => {
    const due = uncalled;
    uncalled = undefined;
    if (due) due();
  };
}
