// Follows each documented difference through a program, to just the things that it touches.
//
// A listener that acts on a stream with a pace of its own finds it in another state here than in
// fd-slicer, and so does a listener of such a stream that acts on anything. What it acts on is
// "raced". A range is "contested" if its bytes depend on such a race.
import { endOf } from './ledger.js';

/** With one of these facts, fd-slicer is no guide to what a stream or a call does. */
const UNTIED = [
  'is raced',
  'is stuck',
  'gives wrong bytes',
  'has a loose argument',
  'has a harmful option',
  'starts after our close',
  'starts after its close',
];
/** With one of these, its events come at other moments here than in fd-slicer. */
const OWN_PACE = [
  ...UNTIED,
  'batches',
  'fetches ahead',
  'is lazy',
  'stalls',
  'meets a write',
  'is full at the end',
  'fails while it holds data',
];
/** With one of these, so does the return of its reference, and with that the close. */
const LETS_GO_APART = [...OWN_PACE, 'is destroyed', 'fails'];

const overlap = (a, b) => a.owner !== b.owner && a.position < endOf(b) && b.position < endOf(a);

/**
 * How many chunks came before the two streams got different calls of `read(n)`, which sets the size.
 * A step goes to another stream if fd-slicer has thrown where we made one, and a listener's call that
 * raises the size comes after another chunk if the stream is raced.
 */
function calledAlike(a, b, isRaced) {
  for (let index = 0; a.takes[index] || b.takes[index]; index++) {
    const [x, y] = [a.takes[index], b.takes[index]];
    const raisesApart = isRaced && x?.raises && x.after !== y?.after;
    if (x?.count === y?.count && !raisesApart) continue;
    return Math.min(x?.after ?? Infinity, y?.after ?? Infinity);
  }
  return Infinity;
}

/** A file's chunks must have the same sizes as far as both streams get. No row can allow otherwise. */
function compareChunkSizes(theirs, ours) {
  for (const [owner, pushed] of ours.ledger.chunkSizes) {
    const original = theirs.ledger.chunkSizes.get(owner);
    if (!original) continue;
    const [sizes, expected] = [
      pushed.sizes.slice(0, calledAlike(pushed, original, ours.facts.has(`${owner} is raced`))),
      original.sizes,
    ];
    const differs = sizes.some((size, index) => size > 0 && (expected[index] ?? size) !== size);
    ours.fault('wrong bytes', `${owner} has chunks of ${sizes}, not ${expected}`, differs);
  }
}

/** Adds to our run the facts that follow from both runs together, and the contested ranges. */
export function relate(theirs, ours) {
  if (!ours.ledger) return;
  const both = (name) => [...theirs[name], ...ours[name]];
  const has = (fact) => theirs.facts.has(fact) || ours.facts.has(fact);
  const hasAny = (owner, names) => names.some((name) => has(`${owner} ${name}`));
  const ownPace = (owner) => hasAny(owner, OWN_PACE);
  const owners = [...new Set(both('owners'))];
  const writes = [...theirs.ledger.writes, ...ours.ledger.writes];

  for (const owner of owners) {
    const [inTheirs, inOurs] = [theirs, ours].map(
      ({ facts }) =>
        (name) =>
          facts.has(`${owner} ${name}`),
    );
    ours.fact(`${owner} gives wrong bytes`, theirs.faults.has(`wrong bytes: ${owner}`));
    ours.fact(`${owner} has a loose argument`, inTheirs('is refused'), !inOurs('is refused'));
    ours.fact(
      `${owner} is stuck`,
      /^writer/.test(owner),
      inTheirs('stalls'),
      !hasAny(owner, ['fails']),
    );
    ours.fact(`${owner} starts after its close`, inTheirs('starts after the close'));
  }

  ours.contested = {};
  for (let known = -1; known < ours.facts.size; ) {
    known = ours.facts.size;
    for (const { actor, target, late, meetsBatch } of both('reactions')) {
      const paces = OWN_PACE.filter((name) => name !== 'batches' || meetsBatch);
      ours.fact(`${target} is raced`, late || hasAny(actor, paces) || hasAny(target, paces));
    }
    const closesApart = owners.some((owner) => hasAny(owner, LETS_GO_APART));
    ours.fact('slicer is raced', closesApart, has('gives back too many'));
    for (const owner of owners) {
      ours.fact(
        `${owner} starts after our close`,
        closesApart,
        has(`${owner} starts after the close`),
      );
      ours.fact(`${owner} is raced`, has('slicer is raced'), has("spends a stream's reference"));
    }

    const lasting = writes.filter(
      (write) =>
        hasAny(write.owner, [...UNTIED, 'is cut off']) ||
        writes.some((other) => overlap(write, other) && [write.owner, other.owner].some(ownPace)),
    );
    ours.contested.stored = lasting;
    for (const { reads, ledger } of [theirs, ours]) {
      const lengthens = (write) => endOf(write) > ledger.initial.length;
      for (const { owner, began, start, end } of reads) {
        const paced = ownPace(owner) || has(`${owner} is cut into chunks`);
        const passing = ledger.writes.filter(
          (write) => write.answered > began && (paced || ownPace(write.owner)),
        );
        const met = [...lasting, ...passing].filter(
          (write) => endOf(write) > start && (write.position < end || lengthens(write)),
        );
        const subject = `${owner} data`;
        ours.contested[subject] = [...new Set([...(ours.contested[subject] ?? []), ...met])];
        ours.fact(`${owner} meets a write`, met.some(lengthens));
      }
    }
  }
  compareChunkSizes(theirs, ours);
}
