// Programs that use only fs-readstream-seek's API, on files that may be empty or grow.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { noise } from '../support/data.js';
import { listOf, oneOf, rarely, sparse, stepOf } from './generate.js';
import { nameOf, show } from './world.js';

const require = createRequire(import.meta.url);
export const load = () => [require('fs-readstream-seek'), require('fd-slicer-next/seek')];

const NOISE = noise(5000);
const step = stepOf(
  {
    at: oneOf(0, 0, 3, 7, 10, 50, 200, 390, 400, 700, 1000),
    length: oneOf(4, 1, 10, 150, 600),
    flag: rarely(2, true),
    odd: rarely(30, -1, '3'),
  },
  'seek seek seek seek take take take await await await flow pause grow open close iterate on'.split(
    ' ',
  ),
  'nothing seek seek pause'.split(' '),
);

export const program = sparse({
  length: oneOf(400, 400, 1000, 1000, 10, 10, 0),
  missing: rarely(30, true),
  start: rarely(5, 3, 50),
  end: rarely(4, 9, 399, 600),
  highWaterMark: oneOf(2000, 2000, 256, 512),
  autoClose: rarely(8, false),
  encoding: rarely(10, 'latin1', 'hex'),

  steps: listOf(step, 8),
});

export async function run(world, ReadStream, given, folder) {
  const { length, missing, steps, ...options } = given;
  const path = join(folder, 'file');
  let size = length;
  fs.writeFileSync(path, NOISE.subarray(0, size));
  if (missing) fs.rmSync(path);
  // The original's streams share memory through the class, which would tie programs together.
  for (const key of Object.getOwnPropertySymbols(ReadStream)) delete ReadStream[key];
  const stream = world.attempt('new', () => new ReadStream(path, options));
  if (!stream) return world.seen['new throws'].fill(true);

  world.fact('no autoClose', options.autoClose === false);
  let [position, ended, closed, flows] = [options.start ?? 0, false, false, false];
  let sought = false;
  const got = [];
  const check = (chunk) => {
    const bytes = Buffer.from(chunk, options.encoding);
    world.fact(
      'fault: wrong bytes',
      !bytes.equals(NOISE.subarray(position, Math.min(size, position + bytes.length))),
    );
    position += bytes.length;
    world.fact('fault: wrong position', stream.readPos !== position);
    got.push(bytes);
    world.changes++;
    return show(bytes);
  };
  stream.on('error', (error) => {
    world.fact('closes under a read', error.code === 'EBADF');
    world.see('errors', nameOf(error));
  });
  stream.on('end', () => {
    ended = true;
    world.fact('fault: ends early', position < Math.min(length, (options.end ?? Infinity) + 1));
    world.see('ends at', position);
  });
  const take = (count) => {
    const chunk =
      world.attempt('read', () => stream.read(options.encoding === 'hex' ? 2 * count : count)) ??
      null;
    world.fact('finds nothing after a seek', sought, chunk === null, position < size);
    return chunk === null || flows ? chunk && show(chunk) : check(chunk);
  };

  const acts = {
    seek({ at, odd }) {
      try {
        world.fact('seeks after the end', ended || stream._readableState.ended);
        stream.seek(odd ?? at);
        world.fact('reopens', closed);
        sought = true;
        [position, ended, closed] = [at, ended && at === position, false];
      } catch (error) {
        world.see('bad seeks', true);
        world.fact('throws', error instanceof TypeError, odd === undefined);
        world.fact('goes on after an error', error.code === 'ERR_STREAM_DESTROYED');
      }
    },
    async take({ length }) {
      await world.settle();
      world.fact('reads while closed', closed);
      world.see('takes', take(length));
    },
    /** A read that waits once for 'readable'. */
    async await({ length }) {
      if (flows) return;
      await world.settle();
      world.fact('reads while closed', closed);
      const retry = () => world.see('takes', ['woken', take(length)]);
      const chunk = take(length);
      if (chunk !== null) return world.see('takes', chunk);
      stream.once('readable', retry);
      await world.settle();
      stream.off('readable', retry);
    },
    flow() {
      if (!flows) stream.prependListener('data', check).on('data', () => {});
      world.fact('reads while closed', closed);
      flows = stream.resume();
    },
    pause: () => stream.pause(),
    async grow({ length }) {
      await world.settle();
      if (missing) return;
      fs.appendFileSync(path, NOISE.subarray(size, size + length / 2));
      size = fs.statSync(path).size;
    },
    async open() {
      await world.settle();
      world.fact('opens after close()', closed || world.facts.has('reopens'));
      world.fact('goes on after an error', missing);
      stream.open((error) => world.see('opens', [nameOf(error), typeof stream.fd]));
      await world.settle();
    },
    async close() {
      await world.settle();
      closed = true;
      stream.close((error) => world.see('closes', [nameOf(error), stream.fd]));
      await world.settle();
    },
    /** A loop that breaks off. */
    async iterate() {
      if (flows) return;
      world.fact('reads while closed', closed);
      world.fact('goes on after an error', missing);
      world.fact('counts on a chunk', sought);
      const loop = async () => {
        for await (const chunk of stream) return check(chunk);
      };
      loop().then(
        (first) => world.see('loops', first),
        (error) => world.see('loops', nameOf(error)),
      );
      await world.settle();
      closed = true;
      world.fact('loops after the end', ended);
    },
    on(step) {
      if (!flows && !step.flag) acts.flow();
      stream.once(step.flag ? 'end' : 'data', () => {
        world.fact('counts on a chunk', sought, !step.flag);
        acts[step.next.name]?.(step.next);
      });
    },
  };

  for (const each of steps) {
    await acts[each.name](each);
    if (each.wait) await world.settle();
  }
  await world.settle();
  for (let round = 0; round < 3 && !ended && !closed; round++) {
    stream.removeAllListeners('readable');
    acts.flow();
    await world.settle();
  }
  world.fact('fault: stalls', !ended && !closed && !missing && !stream.isPaused());
  world.see('data', show(Buffer.concat(got)));
  world.see('position', stream.readPos);
  if (ended) world.see('fd at the end', typeof stream.fd);
  stream.removeAllListeners('data').removeAllListeners('end').pause().close();
  await world.settle();
}
