import { outOfRange, wrongType } from './errors.js';

/** The same memory as a Buffer. */
export function toBuffer(name: string, view: unknown): Buffer {
  if (Buffer.isBuffer(view)) return view;
  if (ArrayBuffer.isView(view)) return Buffer.from(view.buffer, view.byteOffset, view.byteLength);
  throw wrongType(name, 'a Buffer, TypedArray or DataView', view);
}

/** Memory of its own, never a piece of Node's shared pool. It is not zeroed. */
export function allocate(length: number): Buffer {
  try {
    return Buffer.allocUnsafeSlow(length);
  } catch {
    // Node's own error for this has no code in some versions.
    throw outOfRange('length', 'small enough for one Buffer', length);
  }
}

export function copyOf(source: Buffer, start: number, end: number): Buffer {
  const part = source.subarray(start, end);
  const copy = allocate(part.length);
  copy.set(part);
  return copy;
}
