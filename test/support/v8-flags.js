/**
 * Flags for a Node that runs tests. The tests allocate and drop megabytes each, and by default V8 answers
 * with a full collection on several threads for every few tests, which takes a third of their CPU time.
 */
export const GC_FLAGS = [
  '--single-threaded-gc',
  '--initial-old-space-size=1024',
  '--max-semi-space-size=2',
];

/**
 * Flags for a Node that runs a bundler or a package manager. Such a tool exits before optimising its code
 * has paid off, so these save a quarter of its CPU time.
 */
export const TOOL_FLAGS = [
  '--no-turbofan',
  '--single-threaded-gc',
  '--initial-old-space-size=1024',
];
