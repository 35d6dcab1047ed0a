// People subclass the three other entry points, and may use any name that the original left free.
import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import * as capacitor from 'fd-slicer-next/capacitor';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import SeekStream from 'fd-slicer-next/seek';
import { tempFile } from '../support/data.js';
import { called, event } from '../support/events.js';

const namesOf = (object) =>
  object ? [...Object.getOwnPropertyNames(object), ...namesOf(Object.getPrototypeOf(object))] : [];
const words = (list) => list.split(' ');

/** For each class: its base, the original's public names, ours beyond those, and a use of it. */
const CLASSES = {
  'a seeking stream': {
    Class: SeekStream,
    Base: Readable,
    theirs: words('path fd flags mode autoClose start end readPos filePos seek open close'),
    ours: words('bytesRead pending'),
    async use(Class) {
      const stream = new Class(tempFile('0123456789'));
      assert.equal(await text(stream), '0123456789');
      stream.seek(4);
      assert.equal(await text(stream), '456789');
      return stream;
    },
  },
  'a capacitor': {
    Class: capacitor.WriteStream,
    Base: Writable,
    theirs: words('createReadStream release'),
    ours: words('start endOffset pos bytesWritten'),
    async use(Class) {
      const writer = new Class({ memoryLimit: 4 });
      const all = text(writer.createReadStream());
      for (const chunk of ['abc', 'def']) writer.write(chunk);
      writer.end().release();
      assert.equal((await Promise.all([all, event(writer, 'close')]))[0], 'abcdef');
      return writer;
    },
  },
  "a capacitor's reader": {
    Class: capacitor.ReadStream,
    Base: Readable,
    theirs: [],
    ours: words('start endOffset pos'),
    async use(Class) {
      const writer = new capacitor.WriteStream();
      const reader = new Class(writer, { highWaterMark: 2 });
      writer.end('abcdef').release();
      assert.equal(await text(reader), 'abcdef');
      return reader;
    },
  },
  'a random-access file': {
    Class: RandomAccessFile,
    Base: EventEmitter,
    theirs: words(
      'filename directory mode fd readable writable deletable truncatable statable opened suspended ' +
        'writing closed unlinked open read write del truncate stat suspend close unlink',
    ),
    ours: words('createReadStream createWriteStream'),
    async use(Class) {
      const file = new Class(tempFile('hello'));
      file.write(0, Buffer.from('j'));
      assert.equal(String((await called(file, 'read', 0, 5))[1]), 'jello');
      assert.deepEqual(await called(file, 'unlink'), [null, undefined]);
      return file;
    },
  },
};

for (const [name, { Class, Base, theirs, ours, use }] of Object.entries(CLASSES)) {
  test(`${name} takes no name but those of its API`, async () => {
    const known = new Set([...namesOf(new Base()), ...theirs]);
    const more = new Set(namesOf(await use(Class)).filter((each) => !known.has(each)));
    assert.deepEqual([...more].sort(), [...ours].sort());
  });

  test(`${name} works under a subclass that has members of those names`, async () => {
    const names = [...ours, ...words('_lazy _begin _source _readers')];
    class WithFields extends Class {
      constructor(...args) {
        super(...args);
        for (const each of names) this[each] = 'mine';
      }
    }
    class WithGetters extends Class {}
    for (const each of names) {
      Object.defineProperty(WithGetters.prototype, each, { get: () => 'mine' });
    }
    for (const Subclass of [WithFields, WithGetters]) {
      const instance = await use(Subclass);
      assert.deepEqual(new Set(names.map((each) => instance[each])), new Set(['mine']));
    }
  });
}

test('the counts and positions are there where no subclass takes their names', async () => {
  const [stream, writer, reader] = await Promise.all(
    Object.values(CLASSES).map(({ Class, use }) => use(class extends Class {})),
  );
  assert.deepEqual([stream.bytesRead, stream.pending], [16, true]);
  assert.deepEqual([writer.bytesWritten, writer.pos, reader.start, reader.pos], [6, 6, 0, 6]);
  const reset = new SeekStream(tempFile('abc'));
  reset.bytesRead = 100;
  await text(reset);
  assert.equal(reset.bytesRead, 103);
});
