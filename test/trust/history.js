import assert from 'node:assert/strict';

/**
 * The model's bytes: every write that was allowed, and when. Streams overlap in time, so a read may
 * see any write that no other had replaced for certain before the read began.
 */
export class History {
  #clock = 0;
  #writes;

  constructor(initial) {
    this.#writes = [{ start: 0, bytes: initial, began: 0, ended: 0, isInitial: true }];
  }

  /** The start of an operation. Calls are ordered among themselves as soon as they are made. */
  begin(isCall = false) {
    return { began: ++this.#clock, ended: Infinity, isCall };
  }

  /** Returns a function to call once the write is known to have happened. */
  write(start, bytes, isCall) {
    const write = { ...this.begin(isCall), start, bytes };
    this.#writes.push(write);
    return () => {
      write.ended = ++this.#clock;
    };
  }

  /** `bytes` were read at `start`, of `wanted` that were asked for. */
  check(read, start, bytes, wanted = bytes.length) {
    const before = (a, b) => a.ended < b.began || (a.isCall && b.isCall && a.began < b.began);
    const possible = this.#writes.filter((write) => !before(read, write));
    const certain = possible.filter((write) => before(write, read));
    for (let i = 0; i < bytes.length; i++) {
      const at = start + i;
      const byteOf = (write) => write.bytes[at - write.start];
      const stands = (write) =>
        !certain.some((later) => before(write, later) && byteOf(later) !== undefined);
      const isHole = (write) => write.isInitial && byteOf(write) === undefined && bytes[i] === 0;
      if (
        !possible.some((write) => (byteOf(write) === bytes[i] || isHole(write)) && stands(write))
      ) {
        assert.fail(`wrong byte ${bytes[i]} at ${at}`);
      }
    }
    assert.ok(bytes.length <= wanted, 'read past the range');
    const sizeOf = (writes) =>
      Math.max(...writes.map((w) => (w.bytes.length ? w.start + w.bytes.length : 0)));
    if (bytes.length > 0) assert.ok(start + bytes.length <= sizeOf(possible), 'data past the end');
    if (bytes.length < wanted) assert.ok(start + bytes.length >= sizeOf(certain), 'a short result');
  }
}
