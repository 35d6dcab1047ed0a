// Writes several chunks in one trip. fd-slicer calls only `fs.write`, so a program that mocks or
// wraps that function must see every byte there, and may lack `fs.writev`.
import { allocate } from '../support/buffers.js';
import { fs, NativePromise } from '../support/host.js';
import { isNodesOwn } from './nodes-own.js';

/** To copy a longer chunk into fresh memory costs more than the trip that it saves. */
const MAX_JOINED_CHUNK = 16 * 1024;
const MAX_JOINED = 1024 * 1024;

/** Writes the first chunk, and as many more as can go with it. */
export function writeJoined(
  fd: number,
  chunks: Buffer[],
  position: number | null,
): Promise<number> {
  return new NativePromise((resolve, reject) => {
    if (chunks.length > 1 && isNodesOwn(fs.write) && isNodesOwn(fs.writev)) {
      fs.writev(fd, chunks, position, (error, count) => (error ? reject(error) : resolve(count)));
      return;
    }
    const bytes = join(chunks);
    // A stub that gives no count is believed, as fd-slicer believes it.
    fs.write(fd, bytes, 0, bytes.length, position, (error, count = bytes.length) =>
      error ? reject(error) : resolve(count),
    );
  });
}

/** Joins into fresh memory, because a mock may keep the buffer that it is given. */
function join(chunks: Buffer[]): Buffer {
  let count = 0;
  let length = 0;
  for (const chunk of chunks) {
    if (chunk.length > MAX_JOINED_CHUNK || length + chunk.length > MAX_JOINED) break;
    count++;
    length += chunk.length;
  }
  if (count < 2) return chunks[0] as Buffer;
  const joined = allocate(length);
  for (let index = 0, at = 0; index < count; at += (chunks[index++] as Buffer).length) {
    joined.set(chunks[index] as Buffer, at);
  }
  return joined;
}
