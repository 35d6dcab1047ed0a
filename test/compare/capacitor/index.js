// Programs that use only fs-capacitor's API.
import fs from 'node:fs';
import { join } from 'node:path';
import { noise } from '../../support/data.js';
import { osError } from '../../support/fs-double.js';
import { listOf, oneOf, rarely, sparse, stepOf, upTo } from '../generate.js';
import { nameOf } from '../world.js';

export const load = async () => [
  await import('fs-capacitor-original'),
  await import('fd-slicer-next/capacitor'),
];

const NOISE = noise(200_000);
const ACTS = 'write write end reader reader flow flow pause drop release destroy'.split(' ');
const step = stepOf(
  {
    pick: upTo(3),
    length: oneOf(3, 0, 1, 5, 9, 9, 20, 20, 40, 70_000),
    flag: rarely(2, true),
    highWaterMark: rarely(4, 20_000, 100_000),
    encoding: rarely(8, 'hex', 'utf8'),
  },
  [...ACTS, ...'write write write reader flow cork uncork take on on'.split(' ')],
  ['nothing', ...ACTS],
);

export const program = sparse({
  // Only ours knows this option, and it must make no difference.
  memoryLimit: rarely(2, 0, 10),
  highWaterMark: rarely(3, 0, 8),
  defaultEncoding: rarely(10, 'hex'),
  fault: rarely(12, 'no folder', 'full'),
  steps: listOf(step, 12),
});

export async function run(world, { WriteStream }, given, folder) {
  const { fault, steps, ...options } = given;
  const writer = new WriteStream({
    ...options,
    tmpdir: () => join(folder, fault === 'no folder' ? 'missing' : ''),
  });
  world.fact('bad folder', fault);
  world.intercept = (name, args) =>
    fault === 'full' && /^write/.test(name) && setImmediate(args.at(-1), osError('ENOSPC'));
  const readers = [];
  const written = [];
  let letGo = false;
  /** The reader whose listener was the first to release the capacitor, and for each new reader the one that made it. */
  let letGoBy;
  world.madeBy = new Map();
  const watch = (id, stream) => {
    for (const name of ['end', 'finish', 'close'])
      stream.on(name, () => world.see(`${id} ends`, name));
    return stream.on('error', (error) => world.see(`${id} ends`, nameOf(error)));
  };
  watch('writer', writer);
  const pick = (step) => readers[step.pick % readers.length];
  const unsettled = () =>
    writer.writableLength > 0 ||
    (writer.writableEnded && !writer.writableFinished) ||
    world.inFlight > 0;

  const acts = {
    write(step) {
      const isStray = writer.writableFinished && step.pick === 0 && !step.reacting;
      if (isStray && !letGo && !fault) writer.write('stray');
      if (writer.writableEnded || writer.destroyed) return;
      const bytes = NOISE.subarray(2 * step.id, 2 * step.id + step.length);
      const chunk = step.encoding === 'hex' ? bytes.toString('hex') : bytes;
      written.push(Buffer.from(chunk, given.defaultEncoding));
      const done = (error) => {
        world.fault('closed fd', 'a write', error?.code === 'EBADF');
        world.see(`write ${step.id} callback`, nameOf(error));
        react(step);
      };
      writer.write(chunk, step.flag && done);
    },
    end: () => writer.writableEnded || writer.end(),
    cork: () => writer.writableEnded || writer.cork(),
    uncork: () => writer.uncork(),
    reader({ id, highWaterMark, encoding, actor }) {
      world.madeBy.set(id, { actor, letGoBy });
      world.fact('reads after it is freed', letGo, writer.destroyed);
      const stream = watch(`reader ${id}`, writer.createReadStream({ highWaterMark, encoding }));
      readers.push({ id, stream, encoding, chunks: [] });
    },
    flow(step) {
      const each = pick(step);
      if (each && !each.flows)
        each.stream.on('data', (chunk) => each.chunks.push(Buffer.from(chunk)));
      if (each) each.flows = each.stream.resume();
    },
    pause: (step) => pick(step)?.stream.pause(),
    take(step) {
      const each = pick(step);
      const chunk = each && !each.flows && each.stream.read();
      if (chunk) each.chunks.push(Buffer.from(chunk));
    },
    drop(step) {
      const each = pick(step);
      if (!each || each.stream.destroyed) return;
      world.fact('cuts in', unsettled() || step.reacting || (letGo && !writer.writableFinished));
      world.fact('cuts a reader');
      each.stream.destroy(step.flag ? osError('GIVEN') : undefined);
    },
    release({ actor }) {
      if (!letGo) letGoBy = actor;
      letGo = true;
      world.fact('cuts in', unsettled() && !readers.some(({ stream }) => !stream.destroyed));
      writer.release();
    },
    destroy(step) {
      if (!letGo) letGoBy = step.actor;
      letGo = true;
      world.fact('destroys after end()', !step.flag && writer.writableEnded);
      world.fact('cuts in', unsettled() || step.reacting);
      world.fact('cuts a reader');
      writer.destroy(step.flag ? osError('GIVEN') : undefined);
    },
    on(step) {
      const [stream, event] = step.flag
        ? [writer, 'finish']
        : [pick(step)?.stream, step.pick % 2 ? 'end' : 'close'];
      const actor = step.flag ? undefined : pick(step)?.id;
      stream?.once(event, () => react(step, actor));
    },
  };
  const act = (step) => world.attempt(step.name, () => acts[step.name]?.(step), /^ReadAfter/);
  function react({ id, next: step }, actor) {
    world.fact('cuts in', step.name !== 'nothing', writer.writableCorked);
    act({ ...step, id: id + 0.5, flag: step.name !== 'write' && step.flag, reacting: true, actor });
  }

  for (const [id, each] of steps.entries()) {
    act({ ...each, id });
    if (each.wait) await world.settle();
  }
  for (let round = 0; round < 3; round++) {
    await world.settle();
    if (!writer.destroyed) acts.end();
    for (const pick of readers.keys()) acts.flow({ pick });
  }
  await world.settle();
  writer.release();
  await world.settle();
  for (const { id, stream, encoding, chunks } of readers) {
    const got = Buffer.concat(chunks);
    const all = Buffer.concat(written);
    const whole = encoding ? Buffer.from(all.toString(encoding)) : all;
    world.seeBytes(`reader ${id} data`, 0, got);
    world.fault('wrong bytes', 'a short reader', stream.readableEnded && !got.equals(whole));
    world.fault(
      'wrong bytes',
      'a reader',
      encoding !== 'utf8' && !got.equals(whole.subarray(0, got.length)),
    );
    world.fault('stall', 'a reader', !stream.closed);
  }
  world.fault('stall', 'the writer', !writer.closed);
  world.see('files left', fs.readdirSync(folder).length);
  for (const name of fs.readdirSync(folder)) fs.rmSync(join(folder, name));
}

/** The original's readers each wait for the disk, so two of them end in no fixed order. */
export function relate(theirs, ours) {
  for (const [id, { actor, letGoBy }] of theirs.madeBy) {
    const others = [letGoBy, ours.madeBy.get(id)?.letGoBy].filter((each) => each !== undefined);
    if (actor === undefined || others.length !== 1 || others[0] === actor) continue;
    ours.fact(`reader ${id} races with a release`);
    ours.fact('a reader races with a release');
  }
}
