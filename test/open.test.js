import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { open } from 'fd-slicer-next';
import { tempDir, tempFile } from './support/data.js';
import { isWindows, testIf } from './support/programs.js';

const WAYS = [
  ['w', 0o600],
  ['w', '600'],
  ['w', { mode: 0o600 }],
  [{ flags: 'w', mode: 0o600 }],
  [{ flags: 'w', mode: undefined }, 0o600],
  [undefined, { flags: 'w', mode: 0o600 }],
  [fs.constants.O_WRONLY | fs.constants.O_CREAT, 0o600],
];
for (const args of WAYS) {
  testIf(!isWindows)(`open(path, ...${JSON.stringify(args)}) makes a private file`, async () => {
    const path = join(tempDir(), 'new');
    const file = await open(path, ...args);
    await file.write(Buffer.from('abc'));
    await file.close();
    assert.deepEqual(
      [fs.statSync(path).mode & 0o777, fs.readFileSync(path, 'utf8')],
      [0o600, 'abc'],
    );
  });
}

test('with no mode, a file gets the one that fs gives it', async () => {
  const path = join(tempDir(), 'new');
  await (await open(path, { flags: 'w' })).close();
  assert.equal(fs.statSync(path).mode, fs.statSync(tempFile()).mode);
});

test('options in the place of the flags apply, and the flags default to reading', async () => {
  const path = tempFile('old');
  const file = await open(path, { detectChanges: true });
  await assert.rejects(file.write(Buffer.from('x')), { code: isWindows ? /EBADF|EPERM/ : 'EBADF' });
  fs.appendFileSync(path, 'er');
  await assert.rejects(file.bytes(), { code: 'ECHANGED' });
  await file.close();
});

test('flags that are an argument of their own win over the option', async () => {
  const file = await open(tempFile('kept'), 'r', { flags: 'w' });
  assert.equal(String(await file.bytes()), 'kept');
  await file.close();
});

test('bad options reject, and make no file', async () => {
  const folder = tempDir();
  for (const args of [['w', true], ['w', () => {}], ['w', [0o600]], [() => {}], [true]]) {
    await assert.rejects(open(join(folder, 'new'), ...args), { code: 'ERR_INVALID_ARG_TYPE' });
  }
  await assert.rejects(open(join(folder, 'new'), 'w', 'utf8'), { code: 'ERR_INVALID_ARG_VALUE' });
  assert.deepEqual(fs.readdirSync(folder), []);
});
