import { createFromBuffer } from './buffer-slicer.js';
import { QueuedSlicer, refuseWrites, setUpQueue } from './queued-slicer.js';
import { kInspectFields, type Slicer } from './slicer.js';
import { Concatenation } from './storage/concatenation.js';
import type { Member } from './storage/member.js';
import { ConcurrentQueue } from './storage/queue.js';
import { kSource, measure } from './storage/source.js';
import { isBytes } from './support/buffers.js';
import { outOfRange, unsupported, wrongType } from './support/errors.js';
import { NativePromise } from './support/host.js';
import { toOptions } from './support/range.js';

/** The options of `concat()`. */
export interface ConcatOptions {
  /** Close, and so release the members, when the reference count returns to 0. Default: `false`. */
  autoClose?: boolean | undefined;
}

/** The result of `concat()`. It is read as `exact`, and writing fails with `EROFS`. */
export class ConcatSlicer extends QueuedSlicer {
  /**
   * @param releaseMembers Called once, when the slicer closes.
   * @internal
   */
  constructor(members: Member[], options: ConcatOptions, releaseMembers: () => void) {
    super();
    const close = async (): Promise<void> => {
      stopForwarding();
      releaseMembers();
    };
    // Each member has its own queue, so a slow member holds up only the reads that need its bytes.
    const queue = new ConcurrentQueue();
    const lifetime = setUpQueue(this, options, { close, refuse: refuseWrites }, queue);
    const storage = new Concatenation(members, lifetime.pacer);
    const stopForwarding = storage.forwardWrites(lifetime.writes);
    this[kSource] = { storage, lifetime, requiredLength: storage.limit };
  }

  /** @internal */
  override [kInspectFields](): object {
    return { size: this[kSource].storage.limit, autoClose: this.autoClose };
  }
}

/**
 * A read-only slicer over several slicers, views and `Uint8Array`s in a row, which are not copied. It
 * measures each member once, and holds a reference on each until it is closed.
 * @example await using body = await concat([header, part, footer]);
 */
export async function concat(
  sources: readonly (Slicer | Uint8Array)[],
  options?: ConcatOptions,
): Promise<ConcatSlicer> {
  if (!Array.isArray(sources)) throw wrongType('sources', 'an array', sources);
  const given: ConcatOptions & { detectChanges?: unknown } = toOptions(options);
  // Ignoring this option would leave the caller believing that changes are detected.
  if (given.detectChanges) throw unsupported('detectChanges belongs on each member', 'open');
  const slicers = Array.from(sources, toSlicer);
  // The references are taken before the first `await`, or an `autoClose` member could close during it.
  for (const slicer of slicers) slicer.ref();
  const release = (): void => {
    // An extra `unref()` by the user may have used up a member's reference.
    for (const slicer of slicers) if (slicer.refCount > 0) slicer.unref();
  };
  try {
    return new ConcatSlicer(await layOut(slicers), given, release);
  } catch (error) {
    release();
    throw error;
  }
}

function toSlicer(source: Slicer | Uint8Array, index: number): Slicer {
  if (isBytes(source)) return createFromBuffer(source);
  if (source?.[kSource]) return source;
  const expected = 'a Uint8Array, or a slicer from this version of fd-slicer-next';
  throw wrongType(`sources[${index}]`, expected, source);
}

/** Measures the slicers, and gives each its range in the whole. */
async function layOut(slicers: Slicer[]): Promise<Member[]> {
  const sources = slicers.map((slicer) => slicer[kSource]);
  const lengths = await NativePromise.all(sources.map(measure));
  let size = 0;
  const members = sources.map((source, index) => {
    const start = size;
    size += lengths[index] as number;
    return { source, start, end: size };
  });
  if (size <= Number.MAX_SAFE_INTEGER) return members;
  throw outOfRange('sources', `at most ${Number.MAX_SAFE_INTEGER} bytes in all`, size);
}
