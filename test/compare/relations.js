// The ways in which a subject may differ. Each gets the original's list and ours.
import { isDeepStrictEqual } from 'node:util';

const startsWith = (whole = [], part = []) => isDeepStrictEqual(whole.slice(0, part.length), part);

export const oursGoesFurther = (theirs, ours) => startsWith(ours, theirs);
export const oursStopsSooner = (theirs, ours) => startsWith(theirs, ours);
export const oursHasTheFirst = (theirs, ours) => ours && startsWith(theirs, ours);
export const oneGoesFurther = (theirs, ours) =>
  oursGoesFurther(theirs, ours) || oursStopsSooner(theirs, ours);

/** For a count. One that is missing is of a stream that the program went on to destroy. */
export const oursIsMore = ([theirs] = [0], [ours] = [Infinity]) => ours > theirs;

export const bothFail = (theirs = [], ours) =>
  ours && ![...theirs, ...ours].some((value) => /^ok\b/.test(value));

/** Ours saw something, and all of it matches. */
export const oursIs = (pattern) => (_theirs, ours) => ours?.every((value) => pattern.test(value));

/** The lists are the same once the values that match are taken out. */
export const sameWithout =
  (pattern) =>
  (...lists) =>
    isDeepStrictEqual(
      ...lists.slice(0, 2).map((list = []) => list.filter((value) => !pattern.test(value))),
    );

/**
 * A waiver: the two runs are not compared on this subject, so any difference is allowed. Only the
 * checks that each run makes on itself still apply, and they may not cover the subject.
 */
export const notCompared = () => true;

/** Bytes are the same outside the ranges that two writes, or a write and this read, raced for. */
export const bytesAgree =
  (lengthsAgree = () => false) =>
  (theirs, ours, { subject, ours: run }) => {
    const contested = run.contested?.[subject] ?? [];
    const [a, b] = [theirs, ours].map(({ bytes = '', position } = {}) => {
      const masked = Buffer.from(bytes);
      for (const write of contested) {
        const [from, to] = [0, write.bytes.length].map((n) =>
          Math.max(0, write.position + n - position),
        );
        masked.subarray(from, to).fill(0);
      }
      return masked;
    });
    const common = Math.min(a.length, b.length);
    // Only a write that reaches the end of the longer one can be why it is longer.
    const end = (ours ?? theirs).position + Math.max(a.length, b.length);
    const grew = contested.some(
      ({ position, bytes }) => position + bytes.length >= end && end > run.ledger.initial.length,
    );
    return (
      a.subarray(0, common).equals(b.subarray(0, common)) &&
      (a.length === b.length || grew || lengthsAgree(a.length, b.length))
    );
  };

export const oursIsAPrefix = bytesAgree((theirs, ours) => ours < theirs);
export const theirsIsAPrefix = bytesAgree((theirs, ours) => ours > theirs);
export const oneIsAPrefix = bytesAgree(() => true);
