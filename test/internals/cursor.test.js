// A read option that is parsed in toReadRequest() and acted on in Cursor.advance() works everywhere.
// These tests add such an option, so they run only under vitest, on the source.
import assert from 'node:assert/strict';
import { WriteStream as Capacitor } from 'fd-slicer-next/capacitor';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import SeekStream from 'fd-slicer-next/seek';
import { vi } from 'vitest';
import { Cursor } from '../../src/streams/cursor.ts';
import { KiB, noise, tempFile } from '../support/data.js';
import { called, collect } from '../support/events.js';
import { forEachKind } from '../support/kinds.js';
import { drain, READERS } from '../support/readers.js';

vi.mock('../../src/streams/request.ts', async (importOriginal) => {
  const { toReadRequest } = await importOriginal();
  return {
    toReadRequest: (options, ...rest) => ({ ...toReadRequest(options, ...rest), tap: options.tap }),
  };
});

const { advance } = Cursor.prototype;
Cursor.prototype.advance = function (piece) {
  this.request.tap?.(Buffer.from(piece.bytes));
  advance.call(this, piece);
};

const DATA = noise(700 * KiB);

/** `read(options)` resolves to the bytes that its consumer got. The option must have seen the same. */
async function assertTapped(read) {
  const tapped = [];
  const bytes = await read({ start: 3, tap: (piece) => tapped.push(piece) });
  assert.ok(bytes.equals(DATA.subarray(3)) && bytes.equals(Buffer.concat(tapped)));
}

forEachKind(({ make }) => {
  test('a new option sees every byte of every reader, once and in order', async () => {
    const { slicer } = await make(DATA, { maxChunkSize: 100 * KiB });
    for (const { open } of READERS) {
      await assertTapped(async (options) => (await drain(open(slicer, options))).bytes);
    }
  });
});

test('and every byte of the streams of the other entry points', async () => {
  const path = tempFile(DATA);
  const [capacitor, file] = [new Capacitor().end(DATA), new RandomAccessFile(path)];
  await assertTapped((options) => collect(new SeekStream(path, options)));
  for (const from of [capacitor, file]) {
    await assertTapped((options) => collect(from.createReadStream(options)));
  }
  capacitor.release();
  await called(file, 'close');
});
