import { EMPTY } from '../support/buffers.js';
import { NodeBuffer, StringDecoder } from '../support/host.js';

const REPLACEMENT = '\uFFFD';
/**
 * How many bytes one UTF-16 code unit of the decoded text stands for. It varies in UTF-8, and is 1
 * in the encodings that are not listed.
 */
const BYTES_PER_UNIT: Partial<Record<BufferEncoding, number>> = {
  utf16le: 2,
  hex: 1 / 2,
  base64: 3 / 4,
  base64url: 3 / 4,
};

/**
 * The bytes that have been read from the file since the last seek, and that the consumer has yet to
 * take. A Readable with an encoding counts its buffer in code units and not in bytes, so this class
 * converts that count back to a position.
 */
export class Backlog {
  /** Where the next read from the file starts. */
  filePos: number;
  /** Whether there is nothing more to read at `filePos`. */
  atEnd = false;
  private readonly decoder: StringDecoder | undefined;
  /** The last part of `bytes`, which has not been pushed into the stream yet. */
  private unsent: Buffer;
  private unitsSent = 0;
  /** Whether the decoder's last characters have been sent. */
  private flushed = false;
  /** For UTF-8 only: the text that was decoded from `bytes`. */
  private text = '';
  /**
   * For UTF-8 only: the text that the consumer took last, which it may put back with `unshift()`.
   */
  private consumedText = '';

  /**
   * @param origin The position of the seek.
   * @param bytes The bytes from `origin` on that were kept from before the seek.
   */
  constructor(
    readonly origin: number,
    private readonly encoding: BufferEncoding | null,
    private bytes: Buffer = EMPTY,
  ) {
    this.decoder = encoding ? new StringDecoder(encoding) : undefined;
    this.unsent = bytes;
    this.filePos = origin + bytes.length;
  }

  /** The bytes from `position` on, which a seek to that position need not read again. */
  bytesFrom(position: number): Buffer {
    return position < this.bytesStart ? EMPTY : this.bytes.subarray(position - this.bytesStart);
  }

  /** Adds bytes from the file. An empty Buffer marks the end of the data. */
  add(bytes: Buffer): void {
    this.bytes = join(this.bytes, bytes);
    this.unsent = join(this.unsent, bytes);
    this.filePos += bytes.length;
    this.atEnd = bytes.length === 0;
  }

  /** Returns the next chunk to push into the stream, if there is one. */
  send(): Buffer | string | undefined {
    const { unsent: bytes, decoder } = this;
    const flush = this.atEnd && !this.flushed;
    if (bytes.length === 0 && !flush) return undefined;
    this.unsent = EMPTY;
    this.flushed = this.atEnd;
    const chunk = decoder ? decoder.write(bytes) + (flush ? decoder.end() : '') : bytes;
    this.unitsSent += chunk.length;
    if (this.encoding === 'utf8') this.text += chunk;
    return chunk;
  }

  /**
   * Returns the consumer's position, and frees the bytes before it.
   * @param buffered The stream's `readableLength`.
   */
  syncConsumerPosition(buffered: number): number {
    const position = this.locate(buffered);
    if (position > this.bytesStart) this.bytes = this.bytes.subarray(position - this.bytesStart);
    return position;
  }

  private get bytesStart(): number {
    return this.filePos - this.bytes.length;
  }

  private locate(buffered: number): number {
    if (this.flushed && buffered === 0) return this.filePos;
    if (this.encoding !== 'utf8') {
      const ratio = (this.encoding && BYTES_PER_UNIT[this.encoding]) ?? 1;
      const consumed = Math.floor((this.unitsSent - buffered) * ratio);
      return Math.min(this.origin + consumed, this.filePos);
    }
    const units = this.text.length - buffered;
    if (units === 0) return this.bytesStart;
    if (units < 0) return this.bytesStart - NodeBuffer.byteLength(this.consumedText.slice(units));
    this.consumedText = this.text.slice(0, units);
    this.text = this.text.slice(units);
    return this.bytesStart + utf8Span(this.bytes, this.consumedText);
  }
}

const join = (first: Buffer, second: Buffer): Buffer =>
  first.length > 0 ? NodeBuffer.concat([first, second]) : second;

/**
 * How many of `bytes` were decoded into `text`. A surrogate pair counts only once its second half
 * is in the text.
 */
function utf8Span(bytes: Buffer, text: string): number {
  // `byteLength()` counts a lone surrogate as 3 bytes. A pair's second half at the start of `text`
  // must count as 4, and a first half at the end of `text` as 0.
  let span = (text.charCodeAt(0) & 0xfc00) === 0xdc00 ? 1 : 0;
  text.split(REPLACEMENT).forEach((valid, index) => {
    // A replacement character stands for itself, or for up to three bytes of a broken sequence.
    if (index > 0) {
      span += [3, 2].find((n) => bytes.toString('utf8', span, span + n) === REPLACEMENT) ?? 1;
    }
    span += NodeBuffer.byteLength(valid);
  });
  if ((text.charCodeAt(text.length - 1) & 0xfc00) === 0xd800) span -= 3;
  return Math.min(span, bytes.length);
}
