// Programs that use only random-access-file's API, on files that may be missing, empty or grow.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { noise } from '../../support/data.js';
import { osError } from '../../support/fs-double.js';
import { listOf, oneOf, rarely, sparse, stepOf, upTo } from '../generate.js';
import { busy, nameOf, show } from '../world.js';
import { Model } from './model.js';

const require = createRequire(import.meta.url);
let extensions;

export function load() {
  extensions = require('fs-native-extensions');
  for (const name of ['trim', 'sparse']) {
    const real = extensions[name];
    extensions[name] = (...args) => real(...args).finally(busy());
  }
  return [require('random-access-file'), require('fd-slicer-next/random-access-file')];
}

const NOISE = noise(1000);
const CALLS = 'write write write read read read del truncate stat open suspend'.split(' ');
const step = stepOf(
  {
    at: upTo(40),
    length: upTo(12),
    endless: rarely(6, true),
    silent: rarely(25, true),
    hurry: rarely(3, true),
  },
  [...CALLS, ...CALLS, 'close', 'unlink', 'grow'],
  ['nothing', 'nothing', 'nothing', 'nothing', ...CALLS, 'close'],
);

export const program = sparse({
  name: oneOf('a/b/file', 'file', '../file', '/a/file'),
  content: oneOf(30, 30, 30, 30, 0, undefined, undefined),
  obstacle: rarely(5, 'neighbour', 'stuck folder', 'is a folder'),
  withExtensions: rarely(2, true),
  options: sparse({
    truncate: rarely(12, true),
    size: rarely(10, 20, 0, -1),
    readable: rarely(15, false, 0),
    writable: rarely(15, false, null),
    rmdir: rarely(2, true),
    lock: rarely(6, true, 'a function'),
    sparse: rarely(8, true),
    alloc: rarely(8, true),
    pool: rarely(5, 2),
  }),
  steps: listOf(step, 8),
});

const FLAGS = ['opened', 'suspended', 'closed', 'unlinked', 'writing'];

export async function run(world, File, given, folder) {
  const directory = join(folder, 'top');
  const options = { ...given.options, directory };
  if (given.withExtensions || options.lock === true) options.extensions = extensions;
  if (options.lock === 'a function') options.lock = () => {};
  options.alloc &&= (length) => Buffer.alloc(length, 1);
  options.pool &&= File.createPool(options.pool);
  const file = new File(given.name, options);
  const { filename } = file;
  fs.rmSync(directory, { recursive: true, force: true });
  if (given.content !== undefined) {
    fs.mkdirSync(join(filename, given.obstacle === 'is a folder' ? '' : '..'), { recursive: true });
    if (given.obstacle !== 'is a folder')
      fs.writeFileSync(filename, NOISE.subarray(0, given.content));
    if (given.obstacle === 'neighbour') fs.writeFileSync(`${filename}.other`, '');
  }
  world.intercept = (name, args) =>
    name === 'rmdir' &&
    given.obstacle === 'stuck folder' &&
    setImmediate(args[1], osError('EBUSY'));
  world.see('made', [filename, file.directory, file.mode, file.readable, file.writable]);
  for (const name of ['open', 'close', 'suspend', 'unsuspend', 'unlink'])
    file.on(name, () => world.see('events', name));
  // Only ours emits the failure of a call that has no callback.
  file.on('error', () => {});

  const isFolder = given.content !== undefined && given.obstacle === 'is a folder';
  const content =
    given.content === undefined ? undefined : Buffer.from(NOISE.subarray(0, given.content));
  const model = isFolder ? undefined : new Model(content, options);
  const outstanding = new Set();
  world.order = [];
  const sized = options.truncate || options.size > 0;
  let [closing, suspended] = [false, false];
  world.fact(
    'creates read-only',
    options.writable !== undefined &&
      options.readable === undefined &&
      (given.content === undefined || given.obstacle === 'is a folder'),
  );

  const isFile = () => fs.statSync(filename, { throwIfNoEntry: false })?.isFile();

  function act(step, id) {
    const { name, at, length } = step;
    if (name === 'nothing') return;
    const count = step.endless && name === 'del' ? Infinity : length;
    const args =
      {
        read: [at, count],
        del: [at, count],
        truncate: [at],
        write: [at, NOISE.subarray(100 + 7 * at + length).subarray(0, length)],
      }[name] ?? [];
    const call = { name };
    world.fact('hurries', outstanding.size > 0);
    for (const other of outstanding) {
      const both = [call, other].every((each) => !/open|suspend|close|unlink/.test(each.name));
      world.fact(
        'overlaps a suspend',
        !both,
        [name, other.name].includes('suspend') || file.suspended,
      );
    }
    world.fact(`${name} ${id} opens beside a write`, name === 'open', step.hurry, !isFile());
    world.fact(`${name} ${id} comes after close()`, closing && !/close|unlink|suspend/.test(name));
    world.fact(
      `${name} ${id} deletes nothing`,
      name === 'del' && (count === 0 || count === Infinity || file.mode === fs.constants.O_RDONLY),
    );
    world.fact('changes after close()', closing, /write|del|truncate/.test(name));
    world.fact('sizes again', sized, suspended);
    suspended ||= name === 'suspend';
    closing ||= /close|unlink/.test(name);
    world.order.push(id);
    const due = model?.apply(name, ...args);
    outstanding.add(call);
    const done = (error, value) => {
      world.fault('crash', 'calls back twice', !outstanding.delete(call));
      world.fact(`${name} ${id} follows a failed open`, error?.message === 'Not opened');
      world.fact(
        'failed open',
        error?.message === 'Not opened' ||
          (error?.syscall === 'open' && error.message !== 'Closed'),
      );
      const shown = Buffer.isBuffer(value) ? show(value) : value?.size;
      const answer = due === undefined || Buffer.isBuffer(due) ? due && show(due) : due;
      world.fault('wrong bytes', `${name} ${id}`, model, shown !== answer);
      const detail = error?.code === 'EPARTIALREAD' ? [error.path, error.offset, error.size] : [];
      world.see(`${name} ${id} answer`, [nameOf(error), shown, ...detail].join());
      if (step.next) act(step.next, `${id}+`);
    };
    if (step.silent && !/read|stat/.test(name)) {
      file[name](...args);
      world.whenQuiet.push(() => outstanding.delete(call));
    } else file[name](...args, done);
  }

  for (const [id, each] of given.steps.entries()) {
    if (each.name !== 'grow') act(each, id);
    else {
      await world.settle();
      if (isFile()) fs.appendFileSync(filename, 'more');
      model?.grow(Buffer.from('more'));
    }
    if (each.hurry) continue;
    await world.settle();
    world.see(
      'flags',
      [...FLAGS.filter((flag) => file[flag]), file.fd > 0, options.pool?.active.length].join(),
    );
  }
  await world.settle();
  world.fault('stall', 'a call', outstanding.size > 0);
  file.close(() => {});
  await world.settle();
  world.see(
    'tree',
    fs.existsSync(directory) && fs.readdirSync(directory, { recursive: true }).sort(),
  );
  const stored = isFile() ? show(fs.readFileSync(filename)) : undefined;
  world.see('stored', stored);
  world.fault('wrong bytes', 'stored', model, stored !== (model?.data && show(model.data)));
}

/** Callbacks come in the order of the calls here, and in the original as the disk has it. */
export function relate(theirs, ours) {
  ours.fact('calls in another order', String(theirs.order) !== String(ours.order));
}
