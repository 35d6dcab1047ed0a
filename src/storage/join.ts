// Writes several chunks in one thread-pool round trip. fd-slicer calls only `fs.write`. So if a
// program mocks or wraps that function, or lacks `fs.writev`, the chunks are joined and go through
// `fs.write`.
import { allocate } from '../support/buffers.js';
import { isBuiltinIo } from '../support/builtin.js';
import { fs, NativePromise } from '../support/host.js';

/** Copying a longer chunk would cost more than the round trip that it saves. */
const MAX_JOINED_CHUNK = 16 * 1024;
const MAX_JOINED = 1024 * 1024;

/** Writes the first chunk, and as many of the others as fit into the same call. */
export function writeJoined(
  fd: number,
  chunks: Buffer[],
  position: number | null,
): Promise<number> {
  return new NativePromise((resolve, reject) => {
    if (chunks.length > 1 && isBuiltinIo(fs.write) && isBuiltinIo(fs.writev)) {
      fs.writev(fd, chunks, position, (error, count) => (error ? reject(error) : resolve(count)));
      return;
    }
    const bytes = join(chunks);
    // A stub of `fs.write` that gives no count is taken to have written everything, as in
    // fd-slicer.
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
