// The quick cases of a host that has changed `process.nextTick` or the timers. hosts/ has the rest.
import assert from 'node:assert/strict';
import { tempFile } from './support/data.js';
import { isNode, output, script, testIf } from './support/programs.js';

const LOOP = `const stream = createFromFd(fd).createReadStream({ end: 100000 });
  let length = 0;
  while (!stream.readableEnded) length += (await once(stream, 'data'))[0].length;
  console.log(length);`;

/** Runs `program` with `change` made before the package loads, and again with it made after. */
async function assertPrints(change, program, expected) {
  const load = "const { createFromFd, createFromReader } = await import('fd-slicer-next');";
  for (const steps of [
    [change, load],
    [load, change],
  ]) {
    const source = `import { once } from 'node:events';
      import fs from 'node:fs';
      const fd = fs.openSync(process.argv[2], 'r');
      const print = (text) => fs.writeSync(1, text + ' ');
      ${steps.join('\n')}
      ${program}`;
    const child = script(source, { args: [tempFile(Buffer.alloc(100_000))] });
    assert.equal(await output(child), expected, steps[0]);
  }
}

test("a loop that awaits 'data' sees the end under a wrapper around process.nextTick", () =>
  assertPrints(
    'const { nextTick } = process; process.nextTick = (...args) => nextTick(...args);',
    LOOP,
    '100000',
  ));

test("and under a mock of fs.read that answers from a promise's handler", () =>
  assertPrints(
    `fs.read = (...args) => {
      const callback = args.pop();
      Promise.resolve().then(() => callback(null, fs.readSync(...args)));
    };`,
    LOOP,
    '100000',
  ));

const NEVER = 'process.nextTick = globalThis.setImmediate = globalThis.setTimeout = () => {};';

test("calls, exceptions and 'close' come while no tick or timer does", () =>
  assertPrints(
    NEVER,
    `const slicer = createFromFd(fd, { autoClose: true }).on('close', () => print('close'));
    process.on('uncaughtException', (error) => print(error.message) && slicer.unref());
    slicer.ref();
    slicer.read(Buffer.alloc(1), 0, 1, 0, (_, count) => {
      print(count);
      slicer.read(Buffer.alloc(1), 0, 1, 0, () => { throw new Error('thrown'); });
    });`,
    '1 thrown close',
  ));

test('work that yields to the event loop goes on while no timer runs', () =>
  assertPrints(
    NEVER,
    `const reader = createFromReader({ size: 1, read: () => Buffer.alloc(1) });
    for (let count = 0; count < 600; count++) await reader.read(Buffer.alloc(1));
    const slicer = createFromFd(fd);
    for (let count = 0; count < 600; count++) await slicer.close().then(() => slicer.size()).catch(() => {});
    print('done');`,
    'done',
  ));

testIf(isNode)('calls that never yield to the event loop leave no memory behind', async () => {
  const source = `import fs from 'node:fs';
    import { createFromFd } from 'fd-slicer-next';
    fs.read = (...args) => args.pop()(null, 1);
    const [slicer, byte] = [createFromFd(0), Buffer.alloc(1)];
    const heap = () => gc() ?? process.memoryUsage().heapUsed;
    const before = heap();
    for (let count = 0; count < 100000; count++)
      await new Promise((resolve) => slicer.read(byte, 0, 1, 0, resolve));
    console.log(String(heap() - before));`;
  const grown = Number(await output(script(source, { flags: ['--expose-gc'] })));
  assert.ok(grown < 3_000_000, `${grown} bytes`);
});
