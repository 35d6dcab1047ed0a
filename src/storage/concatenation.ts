import { lengthOf } from '../support/buffers.js';
import { partialRead, readOnly } from '../support/errors.js';
import { NativePromise } from '../support/host.js';
import { type Member, readInSession, readMember, runInMember } from './member.js';
import type { Pacer } from './pacer.js';
import type { ReadSession } from './session.js';
import { readVectored, type Storage, skip, type WindowSize } from './storage.js';
import type { Writes } from './writes.js';

/**
 * Several sources in a row, as one read-only storage. It keeps no bytes. Each read of a member is an
 * operation in that member's own queue, and is followed by that member's own check for changes.
 */
export class Concatenation implements Storage {
  readonly limit: number;
  /** Set if any member is a file. A stream's window then prefetches from the file members only. */
  readonly window: WindowSize | undefined;

  /** @param members In order and without gaps, from position 0. */
  constructor(
    private readonly members: Member[],
    private readonly pacer: Pacer,
  ) {
    this.limit = members[members.length - 1]?.end ?? 0;
    this.window = members.find(({ source }) => source.storage.window)?.source.storage.window;
  }

  /**
   * Fills all of `target`, across members, since callers such as yauzl don't continue a short read. It
   * stops early only if the session has `acceptsPartial` and a member is slow.
   */
  async read(target: Buffer, position: number | null, session?: ReadSession): Promise<number> {
    const start = position ?? 0;
    const end = Math.min(start + target.length, this.limit);
    const rangeEnd = end + (session?.bytesAfter ?? 0);
    if (session) session.wasPartial = false;
    let at = start;
    while (at < end && !session?.wasPartial) {
      const member = this.memberAt(at);
      const until = Math.min(end, member.end);
      // Thousands of small members could otherwise be read without a yield to the event loop.
      if (at > start) await this.pacer.admit(until - at);
      const portion = target.subarray(at - start, until - start);
      at += await (session
        ? readInSession(member, portion, at, session, rangeEnd)
        : readMember(member, portion, at));
      if (at < until && !session?.wasPartial) throw partialRead(at, member.end);
    }
    return at - start;
  }

  /**
   * Stops at a member that has no window: memory needs no prefetching, and a remote member does its
   * own.
   */
  async readv(targets: Buffer[], position: number, session?: ReadSession): Promise<number> {
    const rangeEnd = position + lengthOf(targets) + (session?.bytesAfter ?? 0);
    let at = position;
    for (let rest = targets; rest.length > 0; ) {
      const { source, start, end } = this.memberAt(at);
      // A part can claim more bytes than its storage has. `read` reports those as missing.
      const storedEnd = Math.min(end, start + source.storage.limit);
      // With `detectChanges`, the last byte wanted from a member is not prefetched. It goes through
      // `read`, whose check then covers any edit that was made while the other bytes waited.
      const until = source.checkUnchanged ? Math.min(storedEnd, rangeEnd) - 1 : storedEnd;
      if (!source.storage.window || at >= until) break;
      const fitting = take(rest, until - at);
      const read = () => readVectored(source.storage, fitting, at - start, session);
      const count = await runInMember(source, read, session);
      at += count;
      if (count < lengthOf(fitting)) break;
      rest = skip(rest, count);
    }
    return at - position;
  }

  write(): Promise<number> {
    return NativePromise.reject(readOnly());
  }

  async size(): Promise<number> {
    return this.limit;
  }

  async sync(): Promise<void> {}

  /**
   * Announces each write through a member to `writes` too, at its position in the whole, so that no
   * prefetched bytes hide it. Returns a function that stops the forwarding.
   */
  forwardWrites(writes: Writes): () => void {
    const stops = this.members.map(({ source, start, end }) => {
      const shift = start - (source.base ?? 0);
      return source.lifetime.writes.onAnnounce((from, to) => {
        if (from + shift >= end || to + shift <= start) return;
        writes.announce(Math.max(start, from + shift), Math.min(end, to + shift));
      });
    });
    return () => stops.forEach((stop) => void stop());
  }

  /** Finds the member that has the byte at `position`, by binary search. It is never an empty one. */
  private memberAt(position: number): Member {
    const { members } = this;
    let low = 0;
    for (let high = members.length - 1; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((members[middle] as Member).end > position) high = middle;
      else low = middle + 1;
    }
    return members[low] as Member;
  }
}

/** The first `count` bytes of `chunks`, or all of them if they have fewer. */
function take(chunks: Buffer[], count: number): Buffer[] {
  const taken: Buffer[] = [];
  for (let index = 0, left = count; index < chunks.length && left > 0; index++) {
    const chunk = chunks[index] as Buffer;
    taken.push(chunk.length > left ? chunk.subarray(0, left) : chunk);
    left -= chunk.length;
  }
  return taken;
}
