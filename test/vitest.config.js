export default {
  test: {
    // The tests use only `describe`, `test`, `afterEach` and node:assert, so that
    // runtimes/drive.js can run the same files where vitest does not start.
    globals: true,
    testTimeout: 60_000,
    exclude: ['**/node_modules/**', '.scratch/**'],
  },
};
