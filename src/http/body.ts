// Reads a response's body, and makes sure that it has the length that the headers promise.
import { copyOf, EMPTY, toBuffer } from '../support/buffers.js';
import { NativePromise, NodeBuffer, startTimer } from '../support/host.js';
import { badResponse, cutShort } from './errors.js';
import type { Exchange } from './exchange.js';
import { isTransient } from './failures.js';
import { HOLD_BACK } from './tuning.js';
import { statedLength } from './version.js';

const wrongLength = (response: Exchange): Error =>
  badResponse(response, 'a body of another length than its range');

/** A body of exactly `length` bytes, read chunk by chunk. */
export class Body {
  private missing: number;
  /** Whether the connection itself ensures the length, as it does with a `Content-Length`. */
  private isFramed: boolean;
  /** A read that `holdBack()` has started and has not waited for. */
  private started: Promise<Uint8Array> | undefined = undefined;

  constructor(
    private readonly response: Exchange,
    length: number,
  ) {
    this.missing = length;
    this.isFramed = response.header('content-length') !== undefined;
    if (this.isFramed && statedLength(response) !== length) throw wrongLength(response);
  }

  /** The next bytes, which are valid until the next call. */
  next(): Promise<Uint8Array> {
    const { started, isFramed } = this;
    this.started = undefined;
    this.isFramed = true;
    return started ?? (isFramed ? this.read() : this.holdBack());
  }

  private async read(): Promise<Uint8Array> {
    const { response } = this;
    const chunk = await response.next();
    if (!chunk) throw cutShort(response);
    if (chunk.length > this.missing) throw wrongLength(response);
    if (chunk.length < this.missing) {
      this.missing -= chunk.length;
      return chunk;
    }
    // The last bytes wait for the end of the body, which also frees the connection for the next request.
    const last = copyOf(toBuffer('chunk', chunk));
    for (let extra: Uint8Array | undefined = EMPTY; extra; extra = await response.next()) {
      if (extra.length > 0) throw wrongLength(response);
    }
    this.missing = 0;
    return last;
  }

  /**
   * Without a `Content-Length`, only the end of a body shows that the server has sent other bytes than
   * it said. So this reads to the end if it can do so soon, and in little memory.
   */
  private async holdBack(): Promise<Uint8Array> {
    const chunks: Buffer[] = [];
    let onTimeUp = (): void => {};
    const timeUp = new NativePromise<undefined>((resolve) => {
      onTimeUp = () => resolve(undefined);
    });
    const timer = startTimer(HOLD_BACK.time, onTimeUp, false);
    try {
      for (let held = 0; held <= HOLD_BACK.bytes && this.missing > 0; ) {
        const reading = this.read();
        const chunk = await NativePromise.race([reading, timeUp]).catch((error) => {
          // A broken connection casts no doubt on the bytes before it, so those are handed over first.
          if (this.response.hasEnded || !isTransient(error)) throw error;
        });
        if (!chunk) {
          this.started = reading;
          break;
        }
        chunks.push(copyOf(toBuffer('chunk', chunk)));
        held += chunk.length;
      }
    } finally {
      timer.stop();
    }
    return NodeBuffer.concat(chunks);
  }
}

/** Resolves to a body that has exactly `length` bytes. */
export async function readExactly(response: Exchange, length: number): Promise<Buffer> {
  const isStatedRight =
    response.header('content-length') === undefined || statedLength(response) === length;
  const bytes = isStatedRight ? await readUpTo(response, length) : undefined;
  if (!bytes) throw wrongLength(response);
  if (bytes.length < length) throw cutShort(response);
  return bytes;
}

/** Resolves to the whole body, or to `undefined` as soon as it is seen to have more than `most` bytes. */
export async function readUpTo(response: Exchange, most: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let length = 0;
  for (let chunk = await response.next(); chunk; chunk = await response.next()) {
    length += chunk.length;
    if (length > most) return undefined;
    chunks.push(copyOf(toBuffer('chunk', chunk)));
  }
  return NodeBuffer.concat(chunks, length);
}
