import assert from 'node:assert/strict';
import { join } from 'node:path';
import { tempFile } from '../support/data.js';
import { start, TEST_DIR } from '../support/programs.js';

test('drive.js fails a test whose hook throws, and goes on to the next', async () => {
  const file = tempFile(`let count = 0;
    afterEach(() => { if (count === 1) throw new Error('from the hook'); });
    test('first', () => count++);
    test('second', () => count++);`);
  const { status, stdout } = await start(process.execPath, [
    join(TEST_DIR, 'runtimes/drive.js'),
    file,
  ]).done;
  assert.deepEqual([status, stdout.trim()], [1, '1 passed, 1 failed']);
});
