// Reads a response's body, and makes sure that it has the length that the headers promise.
import { ignore } from '../support/async.js';
import { copyOf, EMPTY, toBuffer } from '../support/buffers.js';
import { NativePromise, NodeBuffer, startTimer } from '../support/host.js';
import { badResponse, cutShort } from './errors.js';
import type { Exchange } from './exchange.js';
import { isTransient } from './failures.js';
import { HOLD_BACK_TIME } from './tuning.js';
import { statedLength } from './version.js';

const hasContentLength = (response: Exchange): boolean =>
  response.header('content-length') !== undefined;

const wrongLength = (response: Exchange): Error =>
  badResponse(response, 'a body of another length than its range');

function checkStatedLength(response: Exchange, length: number): void {
  if (hasContentLength(response) && statedLength(response) !== length) throw wrongLength(response);
}

/**
 * A body of exactly `length` bytes, read chunk by chunk.
 *
 * Without a `Content-Length`, only the end of a body shows whether the server has sent the bytes that
 * it named. So such a body is held back until it ends, if that is soon and within the memory at hand.
 */
export class Body {
  private missing: number;
  private readonly hasLength: boolean;
  /** The reads that `holdBack()` has made, oldest first. It is `undefined` until that has run. */
  private held: Promise<Uint8Array>[] | undefined = undefined;

  /** @param memory The most bytes that may be held back. */
  constructor(
    private readonly response: Exchange,
    length: number,
    private readonly memory: number,
  ) {
    checkStatedLength(response, length);
    this.missing = length;
    this.hasLength = hasContentLength(response);
  }

  /** The next bytes, which are valid until the next call. */
  next(): Promise<Uint8Array> {
    if (this.hasLength) return this.read();
    if (!this.held) return this.holdBack().then(() => this.next());
    return this.held.shift() ?? this.read();
  }

  private async read(): Promise<Uint8Array> {
    const { response } = this;
    const chunk = await response.next();
    // An early end is usually a cut, which is retried. But if it comes after the hold-back, the body may
    // have been another range, and reads have its bytes already. That error is final.
    if (!chunk) throw this.held ? wrongLength(response) : cutShort(response);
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

  private async holdBack(): Promise<void> {
    const held: Promise<Uint8Array>[] = [];
    let onTimeUp: (nothing: undefined) => void = ignore;
    const timeUp = new NativePromise<undefined>((resolve) => {
      onTimeUp = resolve;
    });
    const timer = startTimer(HOLD_BACK_TIME, () => onTimeUp(undefined), false);
    try {
      for (let bytes = 0; bytes <= this.memory && this.missing > 0; ) {
        const reading = this.read().then((chunk) => copyOf(toBuffer('chunk', chunk)));
        held.push(reading);
        const chunk = await NativePromise.race([reading, timeUp]).catch((error) => {
          // A broken connection casts no doubt on the bytes before it, so those are handed over first.
          if (this.response.hasEnded || !isTransient(error)) throw error;
        });
        if (!chunk) break;
        bytes += chunk.length;
      }
    } finally {
      timer.stop();
    }
    this.held = held;
  }
}

/** Resolves to a body that has exactly `length` bytes. */
export async function readExactly(response: Exchange, length: number): Promise<Buffer> {
  checkStatedLength(response, length);
  const bytes = await readUpTo(response, length);
  if (!bytes) throw wrongLength(response);
  if (bytes.length < length) throw cutShort(response);
  return bytes;
}

/**
 * Resolves to the whole body, or to `undefined` as soon as it is seen to have more than `most`
 * bytes.
 */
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
