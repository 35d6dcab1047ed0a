// Programs that use only fs-readstream-seek's API, on files that may be empty or grow.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { addAbortSignal, Writable } from 'node:stream';
import { noise } from '../../support/data.js';
import { listOf, oneOf, rarely, sparse, stepOf } from '../generate.js';
import { nameOf, show } from '../world.js';

const require = createRequire(import.meta.url);
export const load = () => [require('fs-readstream-seek'), require('fd-slicer-next/seek')];

const NOISE = noise(5000);
const step = stepOf(
  {
    at: oneOf(0, 0, 3, 7, 10, 50, 200, 390, 400, 700, 1000),
    length: oneOf(4, 1, 10, 150, 600),
    flag: rarely(2, true),
    odd: rarely(30, -1, '3'),
    twist: rarely(3, true),
  },
  'seek seek seek seek take take take await await await flow pause grow open close iterate on pipe'.split(
    ' ',
  ),
  'nothing seek seek pause'.split(' '),
);

export const program = sparse({
  length: oneOf(400, 400, 1000, 1000, 10, 10, 0),
  missing: rarely(30, true),
  aborts: rarely(25, true),
  start: rarely(5, 3, 50),
  end: rarely(4, 9, 399, 600),
  highWaterMark: oneOf(2000, 2000, 256, 512),
  autoClose: rarely(8, false),
  encoding: rarely(10, 'latin1', 'hex'),

  steps: listOf(step, 8),
});

export async function run(world, ReadStream, given, folder) {
  const { length, missing, aborts, steps, ...options } = given;
  const path = join(folder, 'file');
  let size = length;
  let data = NOISE;
  /** The moment of a seek that found the file being opened again, for a read after close(). */
  let reopenedAt;
  /** A listener's seek may come before the file is written anew in one run, and after it in the other. */
  let hasSeekingListener = false;
  fs.writeFileSync(path, NOISE.subarray(0, size));
  if (missing) fs.rmSync(path);
  // The original's streams share memory through the class, which would tie programs together.
  for (const key of Object.getOwnPropertySymbols(ReadStream)) delete ReadStream[key];
  const stream = world.attempt(
    'new',
    () => new ReadStream(path, options),
    /ERR_(ASSERTION|OUT_OF_RANGE)/,
  );
  if (!stream) return world.seen['new throws'].fill(true);

  world.fact('fails to open', missing);
  world.fact('no autoClose', options.autoClose === false);
  let [position, ended, closed, flows] = [options.start ?? 0, false, false, false];
  let [sought, hadEnded, paused] = [false, false, false];
  /** Each seek starts a pass, which has subjects and facts of its own. */
  const passes = [{ id: 'pass 0', position, got: [] }];
  const see = (subject, value) => world.see(`${passes.at(-1).id} ${subject}`, value);
  const fact = (name, ...condition) => world.fact(`${passes.at(-1).id} ${name}`, ...condition);
  const check = (chunk) => {
    const bytes = Buffer.from(chunk, options.encoding);
    world.fault(
      'wrong bytes',
      'a chunk',
      !bytes.equals(data.subarray(position, Math.min(size, position + bytes.length))),
    );
    position += bytes.length;
    world.fault('wrong bytes', 'a chunk past the end', position > (options.end ?? Infinity) + 1);
    world.fault('wrong bytes', 'the position', stream.readPos !== position);
    passes.at(-1).got.push(bytes);
    world.changes++;
    return show(bytes);
  };
  stream.on('error', (error) => {
    world.fault('closed fd', 'a read', error.code === 'EBADF');
    world.see('errors', nameOf(error));
  });
  stream.on('end', () => {
    ended = true;
    world.fault(
      'wrong bytes',
      'an early end',
      position < Math.min(length, (options.end ?? Infinity) + 1),
    );
    see('ends at', position);
  });
  const take = (count) => {
    const chunk =
      world.attempt('read', () => stream.read(options.encoding === 'hex' ? 2 * count : count)) ??
      null;
    fact('finds nothing after a seek', sought, chunk === null, position < size);
    return chunk === null || flows ? chunk && show(chunk) : check(chunk);
  };

  const isInRange = (at) => at >= (options.start ?? 0) && at <= (options.end ?? Infinity);

  const acts = {
    seek({ id, at, odd }) {
      try {
        // The original does not recover from its end.
        hadEnded ||= ended || stream._readableState.ended;
        // Only the original opens the file for a read that comes after close().
        const wasRead = closed && world.facts.has(`${passes.at(-1).id} reads while closed`);
        if (wasRead && world.inFlight > 0) reopenedAt = world.changes;
        stream.seek(odd ?? at);
        // A seek on a missing file throws here only, and the passes must keep the same names.
        if (!missing) passes.push({ id: `pass ${id}`, position: at, got: [] });
        fact('follows the end', hadEnded);
        fact('meets a read after close() past the end', reopenedAt === world.changes, at >= size);
        world.fact('reopens', closed);
        sought = true;
        [position, ended, closed] = [at, ended && at === position, false];
      } catch (error) {
        world.see('bad seeks', true);
        world.fault('crash', 'seek()', error instanceof TypeError, odd === undefined);
      }
    },
    async take({ length }) {
      await world.settle();
      fact('reads while closed', closed);
      see('takes', take(length));
    },
    /** A read that waits once for 'readable'. */
    async await({ length }) {
      if (flows) return;
      await world.settle();
      fact('reads while closed', closed);
      const retry = () => see('takes', ['woken', take(length)]);
      const chunk = take(length);
      if (chunk !== null) return see('takes', chunk);
      stream.once('readable', retry);
      await world.settle();
      stream.off('readable', retry);
    },
    flow() {
      if (!flows) stream.prependListener('data', check).on('data', () => {});
      fact('reads while closed', closed);
      flows = stream.resume();
      paused = false;
    },
    pause() {
      paused = true;
      stream.pause();
    },
    async grow({ length }) {
      await world.settle();
      if (missing) return;
      fs.appendFileSync(path, data.subarray(size, size + length / 2));
      size = fs.statSync(path).size;
    },
    async open() {
      await world.settle();
      fact('reads while closed', closed);
      world.fact('opens after close()', closed || world.facts.has('reopens'));
      stream.open((error) => world.see('opens', [nameOf(error), typeof stream.fd]));
      await world.settle();
    },
    /** With `twist`, the file is then written anew, and the stream seeks in it. */
    async close(step) {
      await world.settle();
      closed = true;
      stream.close((error) => world.see('closes', [nameOf(error), stream.fd]));
      await world.settle();
      if (!step.twist || missing || hasSeekingListener || !isInRange(step.at)) return;
      data = data.subarray(1);
      fs.writeFileSync(path, data.subarray(0, size));
      acts.seek({ ...step, odd: undefined });
    },
    /** A loop that breaks off from a helper, and a seek at once. */
    async leaveHelper(step) {
      fact('counts on a chunk');
      let isLeft = false;
      const loop = async () => {
        // Node 26 may still map a chunk that it had taken before the break.
        for await (const _chunk of stream.map((chunk) => isLeft || check(chunk))) break;
        isLeft = true;
        acts.seek({ ...step, odd: undefined });
        fact('counts on a chunk');
      };
      loop().catch((error) => world.fault('crash', nameOf(error)));
      await world.settle();
      world.fault('stall', 'a helper', !isLeft);
    },
    /** A loop that breaks off, or with `flag` one that goes to the end. */
    async iterate(step) {
      const { flag, length, twist } = step;
      if (flows) return;
      if (twist && !closed && !missing && isInRange(step.at)) return acts.leaveHelper(step);
      fact('reads while closed', closed);
      fact('counts on a chunk', sought, !flag);
      const loop = async () => {
        for await (const chunk of stream) {
          const shown = check(chunk);
          if (!flag) return see('takes', shown);
        }
      };
      const { id } = passes.at(-1);
      loop().then(
        () => world.see(`${id} loops`, undefined),
        (error) => world.see(`${id} loops`, nameOf(error)),
      );
      await world.settle();
      closed = true;
      fact('loops after the end', ended);
      // Without this, the original does not flow again.
      if (length > 1) stream.removeAllListeners('readable');
      await world.settle();
    },
    /** A sink that takes one chunk at a time, and is taken off again with `flag`. */
    async pipe({ flag }) {
      if (ended || closed) return;
      acts.flow();
      const write = (_chunk, _encoding, done) => {
        if (flag) stream.unpipe(sink).resume();
        world.whenQuiet.push(done);
      };
      const sink = stream.pipe(new Writable({ highWaterMark: 1, write }), { end: false });
      await world.settle();
    },
    on(step) {
      hasSeekingListener ||= step.next.name === 'seek';
      if (!flows && !step.flag) acts.flow();
      stream.once(step.flag ? 'end' : 'data', () => {
        fact('counts on a chunk', sought, !step.flag);
        world.fact('reacts', step.next.name !== 'nothing');
        acts[step.next.name]?.({ ...step.next, id: step.id + 0.5 });
      });
    },
  };

  for (const [index, each] of steps.entries()) {
    await acts[each.name]({ ...each, id: index + 1 });
    if (each.wait) await world.settle();
  }
  await world.settle();
  for (let round = 0; round < 3 && !ended && !closed; round++) {
    acts.flow();
    await world.settle();
  }
  world.fault('stall', 'the stream', !ended && !closed && !missing && !paused);
  for (const { id, position, got } of passes)
    world.seeBytes(`${id} data`, position, Buffer.concat(got));
  see('position', stream.readPos);
  if (ended) see('fd at the end', typeof stream.fd);
  stream.removeAllListeners('data').removeAllListeners('end').pause().close();
  await world.settle();
  if (aborts && !missing && size > 50) await abortOne(world, new ReadStream(path, options));
}

/** Aborts another stream from outside, at its first chunk. */
async function abortOne(world, stream) {
  const controller = new AbortController();
  addAbortSignal(controller.signal, stream).on('error', (error) =>
    world.see('abort', nameOf(error)),
  );
  stream.once('data', () => {
    world.fact('is aborted');
    controller.abort();
  });
  await world.settle();
  stream.close();
  await world.settle();
}

const DIVERGES =
  / (follows the end|reads while closed|finds nothing after a seek|counts on a chunk)$/;

/** Once a pass has gone another way, a listener that seeks or pauses may do so in another place. */
export function relate(theirs, ours) {
  ours.fault('stall', 'an abort', ours.facts.has('is aborted'), !ours.seen.abort);
  const facts = [...theirs.facts, ...ours.facts];
  const numberOf = (text) => Number(/^pass ([\d.]+)/.exec(text)?.[1]);
  const first = Math.min(...facts.filter((fact) => DIVERGES.test(fact)).map(numberOf));
  if (first === Infinity || !facts.includes('reacts')) return;
  ours.fact('a seek is raced');
  for (const subject of Object.keys({ ...theirs.seen, ...ours.seen })) {
    if (!subject.startsWith('pass')) continue;
    ours.fact(
      `pass ${numberOf(subject)} is raced`,
      !Number.isInteger(numberOf(subject)) || numberOf(subject) >= Math.floor(first),
    );
  }
}
