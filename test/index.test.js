import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { inherits, inspect } from 'node:util';
import * as imported from 'fd-slicer-next';
import { tempFile } from './support/data.js';
import { openFd } from './support/descriptors.js';
import { collect } from './support/events.js';
import { isNode, output, script } from './support/programs.js';

const require = createRequire(import.meta.url);
const CLASSES = 'BufferSlicer FdSlicer ReaderSlicer ReadStream Slice Slicer WriteStream'.split(' ');
const NAMES = [
  ...CLASSES,
  'concat',
  'createFromBuffer',
  'createFromFd',
  'createFromReader',
  'open',
];

test('require(), named imports and the default import have the same names', () => {
  for (const exported of [imported, require('fd-slicer-next')]) {
    assert.deepEqual(Object.keys(exported).sort(), [...NAMES, 'default'].sort());
    for (const name of NAMES) assert.equal(exported.default[name], exported[name]);
  }
  assert.equal(require('fd-slicer-next/index.js'), require('fd-slicer-next'));
});

test('a class is one object across the entry points of a module format', async () => {
  for (const load of [require, (name) => import(name)]) {
    const slicer = (await load('fd-slicer-next')).createFromBuffer(Buffer.alloc(1));
    const capacitor = new (await load('fd-slicer-next/capacitor')).WriteStream();
    const exported = await load('fd-slicer-next/random-access-file');
    const file = new (exported.default ?? exported)('unused');
    const Base = Object.getPrototypeOf(slicer.createReadStream().constructor);
    assert.equal(Base.name, 'ReadStream');
    for (const stream of [capacitor.createReadStream(), file.createReadStream()]) {
      assert.ok(stream instanceof Base);
    }
  }
});

test('require() of seek and random-access-file returns the class', () => {
  // Not literals: Deno would then resolve this file's `import()` of the same name to CommonJS too.
  const [Seek, File] = ['seek', 'random-access-file'].map((name) =>
    require(`fd-slicer-next/${name}`),
  );
  assert.equal(typeof Seek.prototype.seek, 'function');
  assert.equal(typeof File.createPool, 'function');
});

if (isNode) {
  test('loading has no side effects, and the main entry loads none of the others', async () => {
    const child = script(
      `const assert = require('node:assert/strict');
      const fs = require('node:fs');
      const state = () => [Reflect.ownKeys(globalThis), process.eventNames(), process.getActiveResourcesInfo(), fs.read, fs.close];
      const before = state();
      require('fd-slicer-next');
      const loaded = Object.keys(require.cache).filter((path) => path !== __filename);
      const code = loaded.map((path) => fs.readFileSync(path, 'utf8')).join();
      for (const name of ['http', 'capacitor', 'seek', 'random-access-file']) require('fd-slicer-next/' + name);
      assert.deepEqual(state(), before);
      console.log(['FdSlicer', 'Exchange', 'Spool', 'Backlog', 'LazyFile'].filter((name) => code.includes(name)).join());`,
      { name: 'main.cjs' },
    );
    assert.equal(await output(child), 'FdSlicer');
  });
}

test('the classes can be extended with extends, and as plain functions', async () => {
  const { BufferSlicer, FdSlicer, createFromBuffer } = require('fd-slicer-next');
  for (const [Base, data] of [
    [FdSlicer, openFd(tempFile('abc'))],
    [BufferSlicer, Buffer.from('abc')],
  ]) {
    function Old(...args) {
      Base.apply(this, args);
    }
    inherits(Old, Base);
    for (const Derived of [Old, class extends Base {}]) {
      const slicer = new Derived(data);
      assert.ok(slicer instanceof Base && slicer instanceof Derived);
      assert.equal(String(await collect(slicer.createReadStream())), 'abc');
    }
  }
  assert.equal(createFromBuffer(Buffer.alloc(0)).constructor, BufferSlicer);
});

test('every class goes by its own name', () => {
  for (const exported of [imported, require('fd-slicer-next')]) {
    assert.deepEqual(
      CLASSES.map((name) => exported[name].name),
      CLASSES,
    );
  }
  const others = ['seek', 'random-access-file'].map(
    (name) => require(`fd-slicer-next/${name}`).name,
  );
  assert.deepEqual(others, ['ReadStream', 'RandomAccessFile']);
});

test('a stream or a view that is made with new says how to get one', () => {
  for (const name of ['ReadStream', 'WriteStream', 'Slice']) {
    for (const args of [[], ['path', {}], [{ highWaterMark: 1 }]]) {
      assert.throws(() => new imported.default[name](...args), {
        code: 'ERR_ILLEGAL_CONSTRUCTOR',
        message: new RegExp(`${name}\\(\\)`, 'i'),
      });
    }
  }
});

test('a slicer and a view are shown in a line, under their own names', async () => {
  const fd = openFd(tempFile('0123456789'));
  const file = imported.createFromFd(fd);
  const [, part] = await file.split(6);
  const memory = new (class Mine extends imported.BufferSlicer {})(Buffer.alloc(3));
  const reader = imported.createFromReader({ size: 5, read: assert.fail, secret: 'hidden' });
  file.ref();
  await memory.close();
  assert.deepEqual(
    [file, file.slice(2), part, memory, reader].map((each) => inspect(each)),
    [
      `FdSlicer { fd: ${fd}, autoClose: false, refCount: 1 }`,
      'Slice { start: 2, end: Infinity, refCount: 1 }',
      'Slice { start: 6, end: 10, byteLength: 4, refCount: 1 }',
      'Mine { size: 3, refCount: 0, closed: true }',
      'ReaderSlicer { size: 5, autoClose: false, refCount: 0 }',
    ],
  );
  assert.equal(inspect([part], { depth: 0 }), '[ [Slice] ]');
});

test('a test can stub what require() gives', () => {
  assert.ok(Object.getOwnPropertyDescriptor(require('fd-slicer-next/http'), 'openUrl').writable);
  for (const name of NAMES) {
    assert.ok(Object.getOwnPropertyDescriptor(require('fd-slicer-next'), name).writable, name);
  }
});
