import { example } from '../support/programs.js';

/**
 * V8 optimizes the WebAssembly of fetch's HTTP parser in the background, and a process can't exit
 * until that is done. For a short run, that is a third of the time.
 */
export const SKIP_OPTIMIZING = `(await import('node:v8')).setFlagsFromString('--liftoff-only');`;

/** Like `example()`, but quicker for a program that uses fetch. */
export const fetchingExample = (name, args, before = '') =>
  example(name, args, { before: SKIP_OPTIMIZING + before });
