import assert from 'node:assert/strict';
import { posix } from 'node:path';
import { createFromFd } from 'fd-slicer-next';
import { isNode, testIf } from './support/programs.js';
import { askedBy, filesIn, HOST, textOf } from './support/source.js';

/** The files of the source that `file` imports, for their types too. */
function importsOf(file) {
  const found = [...textOf(file).matchAll(/'(\.\.?\/[^']+)\.js'/g)];
  return found.map(([, path]) => posix.join(file, '..', `${path}.ts`));
}

const IMPORTS = new Map(filesIn().map((file) => [file, importsOf(file)]));

test('the source has no circle of imports', () => {
  const cleared = new Set();
  const visit = (file, path) => {
    assert.ok(!path.includes(file), [...path, file].join(' > '));
    if (!cleared.has(file)) for (const next of IMPORTS.get(file)) visit(next, [...path, file]);
    cleared.add(file);
  };
  visit('index.ts', []);
  assert.ok(cleared.has('storage/queue.ts'));
  for (const file of IMPORTS.keys()) visit(file, []);
});

test('imports go one way through the layers', () => {
  const layerOf = (file) => posix.dirname(file);
  const CORE = ['.', 'compat', 'streams', 'remote', 'storage', 'support'];
  const PLAIN = CORE.slice(2);
  const MAY_IMPORT = {
    ...Object.fromEntries(CORE.map((layer, index) => [layer, CORE.slice(index)])),
    http: ['http', '.', ...PLAIN],
    capacitor: ['capacitor', ...PLAIN],
    // It takes a slicer, and random access hands out a slicer's streams.
    seek: ['seek', '.', ...PLAIN],
    'random-access-file': ['random-access-file', 'compat', ...PLAIN],
  };
  for (const [file, imports] of IMPORTS) {
    for (const other of imports) {
      assert.ok(MAY_IMPORT[layerOf(file)].includes(layerOf(other)), `${file} imports ${other}`);
    }
  }
});

// The list of globals is Node's.
testIf(isNode)('all that is asked of the host is asked in one file', () => {
  const { globals, modules } = askedBy(HOST);
  for (const name of ['process', 'setImmediate', 'WeakRef'])
    assert.ok(globals.includes(name), name);
  assert.ok(modules.includes('node:fs'));
  for (const file of filesIn().filter((each) => each !== HOST)) {
    assert.deepEqual(askedBy(file), { globals: [], modules: [] }, file);
  }
});

if (process.env.VITEST) {
  test('under vitest the cases run on the source, and stack traces point into it', () => {
    assert.throws(() => createFromFd(-1), { stack: /src[\\/]fd-slicer\.ts:\d+/ });
  });
}
