// Writes several chunks with one `fs.write`. fd-slicer never calls `fs.writev`, so a program that
// mocks or wraps `fs.write` would miss whatever went that way, and some file systems lack it.
import fs from 'node:fs';
import { allocate } from '../support/buffers.js';

const BLOCK_SIZE = 1024 * 1024;
/** To copy a longer chunk into fresh memory costs more than the trip that it saves. */
const MAX_FRESH_CHUNK = 16 * 1024;

/** The one reused block of the process. It is `null` while a write has it. */
let block: Buffer | null | undefined;
let nodesWrite: unknown;

/**
 * A mock may keep the buffer that it is given, so only Node's own function gets the reused block.
 * Any other, and any that this fails to recognise, gets fresh memory, which costs only speed.
 */
function letsGoOfBuffers(write: unknown): boolean {
  if (write !== nodesWrite && /\bbinding\.writeBuffer\(/.test(Function.toString.call(write))) {
    nodesWrite = write;
  }
  return write === nodesWrite;
}

/** Writes as many of the first chunks as are worth joining, and at least one. */
export function writeJoined(
  fd: number,
  chunks: Buffer[],
  position: number | null,
): Promise<number> {
  const reuses = chunks.length > 1 && block !== null && letsGoOfBuffers(fs.write);
  let bytes = chunks[0] as Buffer;
  let { length } = bytes;
  let count = 1;
  const longest = reuses ? BLOCK_SIZE : MAX_FRESH_CHUNK;
  for (; count < chunks.length && bytes.length <= longest; count++) {
    const next = (chunks[count] as Buffer).length;
    if (next > longest || length + next > BLOCK_SIZE) break;
    length += next;
  }
  const lent = reuses && count > 1 ? (block ?? allocate(BLOCK_SIZE)) : undefined;
  if (count > 1) {
    bytes = lent?.subarray(0, length) ?? allocate(length);
    for (let index = 0, at = 0; index < count; at += (chunks[index++] as Buffer).length) {
      bytes.set(chunks[index] as Buffer, at);
    }
  }
  return new Promise((resolve, reject) => {
    // A stub that gives no count is believed, as fd-slicer believes it.
    fs.write(fd, bytes, 0, length, position, (error, written = length) => {
      if (lent) block = lent;
      if (error) reject(error);
      else resolve(written);
    });
    // Not sooner, because the call may throw. Node's own never answers at once.
    if (lent) block = null;
  });
}
