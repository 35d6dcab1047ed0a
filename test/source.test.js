import assert from 'node:assert/strict';
import { createFromFd } from 'fd-slicer-next';

if (process.env.VITEST) {
  test('under vitest the cases run on the source, and stack traces point into it', () => {
    assert.throws(() => createFromFd(-1), { stack: /src[\\/]fd-slicer\.ts:\d+/ });
  });
}
