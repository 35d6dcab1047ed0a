import { outOfRange, wrongType } from './errors.js';
import { NodeBuffer } from './host.js';

/**
 * A Buffer that is not backed by a `SharedArrayBuffer`. The DOM's types require that of a request
 * or response body.
 */
export type OwnBuffer = ReturnType<typeof Buffer.alloc>;

/** A list of buffers that reads as one, such as `bl`'s. */
export interface BufferList {
  readonly length: number;
  slice(start: number, end: number): Uint8Array;
  copy(target: Buffer, targetStart: number, start: number, end: number): unknown;
}

export const EMPTY = NodeBuffer.alloc(0);

/** The same memory as a Buffer. */
export function toBuffer(name: string, view: unknown): Buffer {
  if (NodeBuffer.isBuffer(view)) return view;
  if (ArrayBuffer.isView(view))
    return NodeBuffer.from(view.buffer, view.byteOffset, view.byteLength);
  throw wrongType(name, 'a Buffer, TypedArray or DataView', view);
}

/**
 * Whether `value` is a `Uint8Array`. This tests the tag, because `instanceof` fails across realms
 * such as Jest's, and bundles lack `util.types`.
 */
export const isBytes = (value: unknown): value is Uint8Array =>
  ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === 'Uint8Array';

export function isList(value: unknown): value is BufferList {
  if (!value || ArrayBuffer.isView(value)) return false;
  const { length, slice, copy } = value as BufferList;
  return typeof length === 'number' && typeof slice === 'function' && typeof copy === 'function';
}

/** The bytes of a list of buffers. Anything else comes back as it is. */
export const flatten = (data: unknown): unknown =>
  isList(data) ? data.slice(0, data.length) : data;

export function lengthOf(chunks: Buffer[]): number {
  let length = 0;
  for (let index = 0; index < chunks.length; index++) length += (chunks[index] as Buffer).length;
  return length;
}

/**
 * Allocates a Buffer that has its own `ArrayBuffer`, and is never a slice of Node's shared pool. It
 * is not zeroed.
 */
export function allocate(length: number): OwnBuffer {
  try {
    return NodeBuffer.allocUnsafeSlow(length);
  } catch {
    // Node's own error for this has no code in some versions.
    throw outOfRange('length', 'small enough for one Buffer', length);
  }
}

export function copyOf(source: Buffer): OwnBuffer {
  const copy = allocate(source.length);
  copy.set(source);
  return copy;
}

/**
 * The first `count` bytes of `target`. A short result is a copy, so that it neither retains nor
 * exposes the rest.
 */
export const trim = (target: OwnBuffer, count: number): OwnBuffer =>
  count === target.length ? target : copyOf(target.subarray(0, count));
