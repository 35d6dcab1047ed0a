// A project with an override and a direct dependency has two copies of this package.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { createFromBuffer } from 'fd-slicer-next';
import { WriteStream as Capacitor } from 'fd-slicer-next/capacitor';
import { tempDir } from '../support/data.js';
import { collect, lifeOf } from '../support/events.js';
import { onFd } from '../support/kinds.js';
import { TEST_DIR } from '../support/programs.js';

const require = createRequire(import.meta.url);
const REFUSAL = { name: 'TypeError', code: 'ERR_INVALID_ARG_TYPE', message: /this version/ };

/** Loads a copy of the build that has the identity of another version. */
function otherVersion() {
  const folder = tempDir();
  const dist = join(TEST_DIR, 'node_modules/fd-slicer-next/dist');
  for (const name of fs.readdirSync(dist).filter((each) => each.endsWith('.cjs'))) {
    const code = fs.readFileSync(join(dist, name), 'utf8');
    fs.writeFileSync(
      join(folder, name),
      code.replace(/(?<=BUILD_ID = )[^;]+/, (id) => (id.includes('"') ? '"other"' : id)),
    );
  }
  return (name) => require(join(folder, `${name}.cjs`));
}

test('seek takes a slicer from the other module format, and is notified of its close()', async () => {
  const { slicer } = onFd('0123456789');
  const life = lifeOf(new (require('fd-slicer-next/seek'))(slicer));
  await slicer.close();
  assert.deepEqual(await life, ['ECLOSED', 'close']);
});

test("a capacitor's ReadStream takes a writer from the other module format", async () => {
  const writer = new Capacitor().end('abc');
  const { ReadStream } = require('fd-slicer-next/capacitor');
  assert.equal(String(await collect(new ReadStream(writer))), 'abc');
  writer.release();
});

test('a slicer or a capacitor from another version is refused with a code', () => {
  const load = otherVersion();
  const SeekStream = load('seek');
  const slicer = createFromBuffer(Buffer.from('abc'));
  for (const source of [slicer, slicer.slice(1)])
    assert.throws(() => new SeekStream(source), REFUSAL);
  const writer = new Capacitor();
  assert.throws(() => new (load('capacitor').ReadStream)(writer), REFUSAL);
  writer.destroy();
});
