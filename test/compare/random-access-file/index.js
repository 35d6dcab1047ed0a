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
    loose: rarely(20, 'null', 'undefined', '-1'),
  },
  [...CALLS, ...CALLS, 'close', 'unlink', 'grow'],
  ['nothing', 'nothing', 'nothing', 'nothing', ...CALLS, 'close'],
);

export const program = sparse({
  name: oneOf('a/b/file', 'file', '../file', '/a/file'),
  content: oneOf(30, 30, 30, 30, 0, undefined, undefined),
  obstacle: rarely(5, 'neighbour', 'stuck folder', 'is a folder'),
  withExtensions: rarely(2, true),
  inherits: rarely(8, true),
  options: sparse({
    truncate: rarely(12, true),
    size: rarely(10, 20, 0, -1),
    readable: rarely(15, false, 0),
    writable: rarely(15, false, null),
    rmdir: rarely(2, true),
    lock: rarely(6, true, 'a function'),
    sparse: rarely(8, true),
    alloc: rarely(8, true, false),
    pool: rarely(5, 2, 2, 'any', false),
  }),
  steps: listOf(step, 8),
});

const LOOSE = { null: null, undefined, '-1': -1 };
const FLAGS = ['opened', 'suspended', 'closed', 'unlinked', 'writing'];

export async function run(world, File, given, folder) {
  const directory = join(folder, 'top');
  const options = { ...given.options, directory };
  if (given.withExtensions || options.lock === true) options.extensions = extensions;
  if (options.lock === 'a function') options.lock = () => {};
  options.alloc &&= (length) => Buffer.alloc(length, 1);
  options.pool &&= File.createPool(options.pool);
  const file = new File(given.name, given.inherits ? Object.create(options) : options);
  const { filename } = file;
  fs.rmSync(directory, { recursive: true, force: true });
  if (given.content !== undefined) {
    fs.mkdirSync(join(filename, given.obstacle === 'is a folder' ? '' : '..'), { recursive: true });
    if (given.obstacle !== 'is a folder')
      fs.writeFileSync(filename, NOISE.subarray(0, given.content));
    if (given.obstacle === 'neighbour') fs.writeFileSync(`${filename}.other`, '');
  }
  const outstanding = new Set();
  let hasChanged = false;
  world.intercept = (name, args) => {
    if (name === 'open' && args[1] & fs.constants.O_CREAT && !isFile() && !sized) noteMaking();
    if (name === 'ftruncate') {
      const cuts = [...outstanding].some((call) => call.cutsAt === args[1]);
      world.fact('del() grows the file', cuts && args[1] > fs.fstatSync(args[0]).size);
    }
    const isStuck = name === 'rmdir' && given.obstacle === 'stuck folder';
    return isStuck && setImmediate(args[1], osError('EBUSY'));
  };
  /** The original makes the file as soon as any write waits, whichever call it is opening it for. */
  function noteMaking() {
    for (const { name, id, isEarly } of outstanding) {
      world.fact(`${name} ${id} finds a later write's file`, isEarly);
    }
    world.fact('makes the file after close()', !hasChanged);
  }
  world.see('made', [filename, file.directory, file.mode, file.readable, file.writable]);
  for (const name of ['open', 'close', 'suspend', 'unsuspend', 'unlink'])
    file.on(name, () => world.see('events', name));
  // Only ours emits the failure of a call that has no callback.
  file.on('error', () => {});

  const isFolder = given.content !== undefined && given.obstacle === 'is a folder';
  const content =
    given.content === undefined ? undefined : Buffer.from(NOISE.subarray(0, given.content));
  const model = isFolder ? undefined : new Model(content, options);
  world.order = [];
  const sized = options.size ? options.size > 0 : options.truncate;
  let [closing, suspended] = [false, false];
  world.fact(
    'creates read-only',
    options.writable !== undefined &&
      options.readable === undefined &&
      (given.content === undefined || given.obstacle === 'is a folder'),
  );

  const isFile = () => fs.statSync(filename, { throwIfNoEntry: false })?.isFile();

  function act(step, id) {
    const { name, length } = step;
    if (name === 'nothing') return;
    const count = step.endless && name === 'del' ? Infinity : length;
    // To punch a hole, the original reads such an offset from memory that it has not set.
    const isLoose = step.loose && (name !== 'del' || step.endless);
    const refusesNull = step.loose === 'null' && /del|truncate/.test(name);
    const at = isLoose && !refusesNull ? LOOSE[step.loose] : step.at;
    const args =
      {
        // The original can't continue a short read at the fd's own position.
        read: [at, isLoose ? Math.min(1, count) : count],
        del: [at, count],
        truncate: [at],
        write: [at, NOISE.subarray(100 + 7 * step.at + length).subarray(0, length)],
      }[name] ?? [];
    hasChanged ||= /write|del|truncate/.test(name) && !closing;
    const call = { name, id, isEarly: !hasChanged, cutsAt: count === Infinity && at };
    world.fact('hurries', outstanding.size > 0);
    for (const other of outstanding) {
      const both = [call, other].every((each) => !/open|suspend|close|unlink/.test(each.name));
      world.fact(
        'overlaps a suspend',
        !both,
        [name, other.name].includes('suspend') || file.suspended,
      );
    }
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
      const detail =
        error?.code === 'EPARTIALREAD'
          ? [error.path, at === step.at && error.offset, error.size]
          : [];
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
      [...FLAGS.filter((flag) => file[flag]), file.fd > 0, options.pool?.active?.length].join(),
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
