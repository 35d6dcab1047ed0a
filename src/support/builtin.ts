// Tells Node's own functions from wrappers and mocks by their source text, since nothing else differs.
// In case of doubt a function is not Node's own, which costs only speed.
import { isToStringNative, sourceOf } from './host.js';

/**
 * Makes a test of a function's source text. Results are cached, with a shortcut for the function
 * that was tested last.
 */
function recogniser(source: RegExp): (code: unknown) => boolean {
  const results = new WeakMap<object, boolean>();
  let lastCode: unknown;
  let lastResult = false;
  return (code) => {
    if (code === lastCode) return lastResult;
    if (typeof code !== 'function') return false;
    lastCode = code;
    lastResult = results.get(code) ?? (isToStringNative() && source.test(sourceOf(code)));
    results.set(code, lastResult);
    return lastResult;
  };
}

/** Recognises the reads and writes of `fs`, and the reads of a `FileHandle`. */
export const isBuiltinIo = recogniser(
  /\bbinding\.(read|readBuffers|writeBuffers?)\(|\bfsCall\(readv?,/,
);

/** Recognises `process.nextTick`. */
export const isBuiltinTick = recogniser(/\btriggerAsyncId = getDefaultTriggerAsyncId\(/);

/** Recognises `setImmediate`. */
export const isBuiltinImmediate = recogniser(/\breturn new Immediate\(callback, /);
