// How a concatenation reads one of its members.
import { streamDestroyed } from '../support/errors.js';
import { Hold } from './hold.js';
import { type Prefetched, ReadSession } from './session.js';
import type { Source } from './source.js';
import { readFully } from './storage.js';

/** One source of a concatenation, with the range that its bytes have in the whole. */
export interface Member {
  readonly source: Source;
  readonly start: number;
  readonly end: number;
}

/**
 * Runs `read` in the member's queue, followed by the member's check for changes. The `Hold` is only
 * used to queue the read and is never taken. So a member's `close()` doesn't wait for the
 * concatenation's readers, and their next read fails with `EBADF`.
 */
export function runInMember(
  { lifetime, checkUnchanged }: Source,
  read: () => Promise<number>,
  session: ReadSession | undefined,
): Promise<number> {
  const readAndCheck = async (): Promise<number> => {
    const count = await read();
    await checkUnchanged?.();
    return count;
  };
  return new Hold(lifetime).run('read', checkUnchanged ? readAndCheck : read, session);
}

/** Fills `target` from `position` in the whole, as far as the member's data goes. */
export function readMember(
  { source, start }: Member,
  target: Buffer,
  position: number,
  session?: ReadSession,
): Promise<number> {
  const read = (): Promise<number> => {
    source.lifetime.pacer.count(target.length);
    return readFully(source.storage, target, position - start, session);
  };
  return runInMember(source, read, session);
}

/**
 * Reads for a cursor whose range goes on to `rangeEnd`. A session can serve only one storage, so the
 * member gets a session of its own, which describes the part of the range that lies in the member.
 */
export async function readInSession(
  member: Member,
  target: Buffer,
  position: number,
  session: ReadSession,
  rangeEnd: number,
): Promise<number> {
  if (session.isCancelled) throw streamDestroyed();
  const previous = session.prefetched;
  const isSameMember = previous instanceof MemberPrefetch && previous.member === member;
  if (!isSameMember) previous?.release();
  const memberSession = new ReadSession(isSameMember ? previous.session.prefetched : undefined);
  const endInMember = Math.min(rangeEnd, member.end);
  memberSession.bytesAfter = endInMember - position - target.length;
  memberSession.acceptsPartial = session.acceptsPartial;
  session.prefetched = new MemberPrefetch(member, memberSession, rangeEnd - endInMember);
  const unlisten = session.onCancel(() => memberSession.cancel());
  try {
    const count = await readMember(member, target, position, memberSession);
    session.wasPartial = memberSession.wasPartial;
    return count;
  } finally {
    unlisten();
  }
}

/** Stands in the cursor's session for the bytes that the current member has prefetched. */
class MemberPrefetch implements Prefetched {
  /** @param bytesBeyond How many bytes of the cursor's range lie in later members. */
  constructor(
    readonly member: Member,
    readonly session: ReadSession,
    private readonly bytesBeyond: number,
  ) {}

  setRemaining(remaining: number): void {
    this.session.prefetched?.setRemaining(remaining - this.bytesBeyond);
  }

  release(): void {
    this.session.prefetched?.release();
  }
}
