// What the data may hold at each moment, worked out from the program's own writes and no package.

/** A write shows at some moment between its offer and its answer, and so does a read. */
export class Ledger {
  /** For each read stream on a file, what it has `pushed`. */
  chunkSizes = new Map();
  writes = [];
  #clock = 0;

  constructor(initial) {
    this.initial = initial;
  }

  now() {
    return ++this.#clock;
  }

  /** The caller sets `answered` once the package says that the bytes are stored. */
  offer(owner, position, bytes) {
    const write = { owner, position, bytes: Buffer.from(bytes), answered: Infinity };
    this.writes.push(Object.assign(write, { offered: this.now() }));
    return write;
  }

  /** The length that the data has for certain by `moment`, or with 'offered' the most it can have. */
  size(moment, stage = 'answered') {
    const done = this.writes.filter((write) => write[stage] < moment && write.bytes.length > 0);
    return Math.max(this.initial.length, ...done.map(endOf));
  }

  /** Whether a read that ran between two moments can have found `bytes` at `position`. */
  allows(position, bytes, from, to) {
    const end = position + bytes.length;
    if (bytes.length > 0 && end > this.size(to, 'offered')) return false;
    const writes = this.writes.filter(({ offered }) => offered < to);
    const edges = writes.flatMap((write) => [write.position, endOf(write)]);
    const cuts = [position, ...edges.filter((at) => position < at && at < end), end];
    cuts.sort((a, b) => a - b);
    return cuts.slice(1).every((stop, index) => {
      const start = cuts[index];
      const found = bytes.subarray(start - position, stop - position);
      const over = writes.filter((write) => write.position <= start && stop <= endOf(write));
      const choices = [{ position: 0, bytes: this.initial, answered: 0 }, ...over]
        .filter((old) => !over.some((next) => old.answered < next.offered && next.answered < from))
        .map((write) => write.bytes.subarray(start - write.position, stop - write.position));
      if (choices.some((choice) => choice.equals(found))) return true;
      // A hole reads as zeros.
      return found.every((byte, at) => choices.some((choice) => (choice[at] ?? 0) === byte));
    });
  }
}

export const endOf = ({ position, bytes }) => position + bytes.length;
