// After 'drain', a producer usually writes many chunks in a row: at once from a listener, or from
// microtasks if it has awaited the event. Node would pass on the first of them alone. So that write
// corks the stream until the microtasks have run, and all of the chunks form one batch.
//
// Whatever could notice the delay calls `lifetime.flushPendingBatch` first.
import type { Writable } from 'node:stream';
import type { Source } from '../storage/source.js';
import { afterMicrotasks } from '../support/async.js';
import { bindContext } from '../support/host.js';
import { kState } from './common.js';

export interface GatherState {
  readonly source: Source;
  readonly offsets: { pos: number };
  /** Set from just before a 'drain' until the microtasks after it have run. */
  beforeWrite: (() => void) | undefined;
}

type Stream = Writable & { [kState]: GatherState };

export function flushPendingBatch(stream: Stream): void {
  // Node's constructor may call `destroy()` before the stream has its state.
  stream[kState]?.source.lifetime.flushPendingBatch?.();
}

/** Gathers the chunks that are written in response to the 'drain' that is about to be emitted. */
export function gatherAfterDrain(stream: Stream): void {
  const state = stream[kState];
  state.beforeWrite = () => corkUntilFlushed(stream);
  afterMicrotasks(() => {
    state.beforeWrite = undefined;
    flushPendingBatch(stream);
  });
}

function corkUntilFlushed(stream: Stream): void {
  const state = stream[kState];
  const { offsets } = state;
  const { lifetime } = state.source;
  // A concatenation's readers use the bytes that they have prefetched from a member without flushing.
  if (lifetime.writes.isForwarded) return;
  // The caller may move `pos`, which must not move the chunks that were written before.
  const { pos } = offsets;
  state.beforeWrite = () => {
    if (offsets.pos !== pos) flushPendingBatch(stream);
  };
  // The slicer has room for one pending batch, which may be another stream's.
  flushPendingBatch(stream);
  stream.cork();
  // Another caller's operation may flush the batch, and the stream's events must not move to its
  // context.
  lifetime.flushPendingBatch = bindContext(() => {
    lifetime.flushPendingBatch = undefined;
    const callersPos = offsets.pos;
    offsets.pos = pos;
    stream.uncork();
    offsets.pos = callersPos;
  });
}
