// For each job: fail its first `fs` call, then its second, and so on, in each of six ways.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { createFromFd, open } from 'fd-slicer-next';
import { WriteStream as Capacitor } from 'fd-slicer-next/capacitor';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import SeekStream from 'fd-slicer-next/seek';
import { cleanUp } from '../support/cleanup.js';
import { MiB, noise, sameBytes, tempDir } from '../support/data.js';
import { fdsOn } from '../support/descriptors.js';
import { collect, until } from '../support/events.js';
import { osError, replace } from '../support/fs-double.js';
import { forEachKind, KINDS, repeatsFirstRead, sampleFor } from '../support/kinds.js';
import { isLong } from '../support/programs.js';
import { drain, READERS } from '../support/readers.js';

const DATA = noise(100_000);
const pieces = () =>
  Readable.from([0, 1, 2, 3, 4].map((i) => DATA.subarray(i * 20_000, (i + 1) * 20_000)));

/** Waits for all, so that no work outlives a run, and then throws the first error. */
async function all(promises) {
  const results = await Promise.allSettled(promises);
  const failure = results.find(({ status }) => status === 'rejected');
  if (failure) throw failure.reason;
  return results.map(({ value }) => value);
}

async function using(opening, work) {
  const slicer = await opening;
  try {
    return await work(slicer);
  } finally {
    await slicer.close();
  }
}

const closing = (emitter) =>
  new Promise((resolve, reject) => emitter.on('close', resolve).on('error', reject));

// Each takes the paths of a source that holds DATA and of a missing target, and resolves to DATA.
// `plain` marks a job that names no length, for which a read of 0 bytes is the end of the file.
const JOBS = {
  'a stream with autoClose': {
    plain: true,
    async run(source) {
      const slicer = createFromFd(await promisify(fs.open)(source, 'r'), { autoClose: true });
      return (await all([collect(slicer.createReadStream()), closing(slicer)]))[0];
    },
  },
  'a write stream with autoClose': {
    async run(_source, target) {
      const slicer = createFromFd(await promisify(fs.open)(target, 'w'), { autoClose: true });
      await all([pipeline(pieces(), slicer.createWriteStream({ flush: true })), closing(slicer)]);
      return target;
    },
  },
  'parts with detectChanges': {
    run: (source) =>
      using(open(source, 'r', { detectChanges: true }), async (file) => {
        const parts = await file.split(40_000);
        return Buffer.concat(
          await all(parts.map((part) => collect(part.createReadStream({ exact: true })))),
        );
      }),
  },
  'small streams with readAhead': {
    run: (source) =>
      using(open(source, 'r', { readAhead: true }), async (file) => {
        const parts = await file.split(9000);
        return Buffer.concat(
          await all(parts.map((part) => collect(part.createReadStream({ exact: true })))),
        );
      }),
  },
  'bytes()': { run: (source) => using(open(source), (file) => file.bytes()) },
  'chunks()': {
    run: (source) =>
      using(open(source), (file) => collect(file.chunks({ end: DATA.length, exact: true }))),
  },
  'writes that only close() answers for': {
    async run(_source, target) {
      await using(open(target, 'w'), (file) => {
        file.write(DATA, 0, 50_000, 0, () => {});
        const stream = file.slice(50_000).createWriteStream();
        for (const at of [50_000, 60_000, 70_000]) stream.write(DATA.subarray(at, at + 10_000));
        stream.end(DATA.subarray(80_000));
      });
      return target;
    },
  },
  'a capacitor': {
    async run(source) {
      const writer = new Capacitor({ tmpdir: () => join(source, '..'), memoryLimit: 30_000 });
      const readers = [1, 2].map(() => collect(writer.createReadStream()));
      // One that starts only now has to read the file.
      const late = writer.createReadStream().on('error', () => {});
      const written = pipeline(pieces(), writer).then(() => collect(late));
      writer.release();
      const [first, ...others] = await all([written, ...readers, closing(writer)]);
      for (const other of others.slice(0, 2)) sameBytes(other, first);
      return first;
    },
  },
  'a seek after the end': {
    plain: true,
    async run(source) {
      const stream = new SeekStream(source);
      stream.seek(DATA.length - 10);
      await closing(stream.resume());
      stream.seek(0);
      return (await all([collect(stream), closing(stream)]))[0];
    },
  },
  'random access in a pool': {
    async run(source) {
      const options = {
        directory: join(source, '..'),
        pool: RandomAccessFile.createPool(1),
        rmdir: true,
      };
      const [file, other] = ['a/one', 'b/two'].map(
        (name) => new RandomAccessFile(name, { ...options, size: 9 }),
      );
      const call = (on, method, ...args) => promisify(on[method]).apply(on, args);
      const starts = [0, 25_000, 50_000, 75_000];
      try {
        await all(starts.map((at) => call(file, 'write', at, DATA.subarray(at, at + 25_000))));
        await call(other, 'del', 2, 4);
        return Buffer.concat(await all(starts.map((at) => call(file, 'read', at, 25_000))));
      } finally {
        await all([call(file, 'close'), call(other, 'unlink')]);
      }
    },
  },
};

const CALLS = 'open close read write fstat stat fsync ftruncate mkdir unlink rmdir'.split(' ');

function transfer(name, real, args, portion) {
  if (name === 'read' || name === 'write') args[3] = portion(args[3]);
  return real(...args);
}

function failWith(code) {
  return (_name, _real, args) => setImmediate(args.at(-1), osError(code));
}

const FAULTS = {
  EIO: failWith('EIO'),
  ENOSPC: failWith('ENOSPC'),
  EMFILE: failWith('EMFILE'),
  'a short count': (name, real, args) =>
    transfer(name, real, args, (length) => Math.ceil(length / 3)),
  'a zero count': (name, real, args) =>
    /^(read|write)/.test(name) ? setImmediate(args.at(-1), null, 0) : real(...args),
  'a throw': () => {
    throw osError('THROWN');
  },
};
const REPORTED_AS = {
  'a short count': [],
  'a zero count': ['EIO', 'EPARTIALREAD'],
  'a throw': ['THROWN'],
};

const covers = ([, , , length, position], at) => position <= at && at < position + length;

async function attempt(job, fault, failAt, folder) {
  const [source, target] = [join(folder, 'source'), join(folder, 'target')];
  fs.rmSync(folder, { recursive: true });
  fs.mkdirSync(folder);
  fs.writeFileSync(source, DATA);
  let count = 0;
  let hit;
  const restores = CALLS.map((name) =>
    replace(name, (real, ...args) => {
      if (name === 'read' && hit?.name === 'read' && covers(args, hit.position))
        hit.isRepeated = true;
      if (count++ !== failAt) return real(...args);
      hit = { name, position: args[4] };
      // As on Linux, a close that fails has still released the descriptor.
      if (name === 'close' && !fault.endsWith('count')) fs.closeSync(args[0]);
      return FAULTS[fault](name, real, args);
    }),
  );
  const [outcome] = await Promise.allSettled([job.run(source, target)]);
  await until(() => fdsOn(folder).length === 0);
  for (const restore of restores) restore();
  const result = outcome.value === target ? fs.readFileSync(target) : outcome.value;
  return { hit, error: outcome.reason, result };
}

for (const [name, job] of Object.entries(JOBS)) {
  for (const fault of Object.keys(FAULTS)) {
    test(`${name} ends in the right bytes or an error, after ${fault} at each step`, async () => {
      const folder = tempDir();
      for (let failAt = 0; ; failAt++) {
        const { hit, error, result } = await attempt(job, fault, failAt, folder);
        const note = `call ${failAt} (${hit?.name}):`;
        if (error) {
          assert.ok(
            hit && (REPORTED_AS[fault] ?? [fault]).includes(error.code),
            `${note} ${error.stack}`,
          );
        } else {
          const endedEarly =
            job.plain && fault === 'a zero count' && result.length === hit?.position;
          sameBytes(result, endedEarly ? DATA.subarray(0, hit.position) : DATA, note);
          // A read that only prefetched is repeated when its bytes are wanted.
          // Only two other calls may fail unreported. If the stat before an open fails, the open reports the error.
          // And a folder that can't be removed is no failure of unlink(), as in the original.
          if (hit && !hit.isRepeated && !fault.endsWith('count'))
            assert.match(hit.name, /^(stat|rmdir)$/, `${note} swallowed`);
        }
        if (!hit) return assert.ok(failAt >= 3);
      }
    });
  }
}

const LONG = noise(4.5 * MiB);
/** A fault in a read means the same whatever its code, so one code stands for all. */
const READ_FAULTS = ['EIO', 'a short count', 'a zero count', 'a throw'];

/** A URL's fixture reads inside its `fetch`, so an exception there is a network error. */
function codeOf(fault, { codes }) {
  if (fault === 'a throw') return codes ? 'ENETWORK' : 'THROWN';
  const code = { EIO: 'EIO', 'a zero count': 'EPARTIALREAD' }[fault];
  return codes?.[code] ?? code;
}

/** Reads `data` and closes, with a fault in the read numbered `failAt`, and in all later ones if it `persists`. */
async function attemptReader({ open }, kind, data, { fault, failAt, persists }) {
  const { slicer, root, path, released } = await kind.make(data);
  let count = 0;
  replace('read', (real, ...args) => {
    const isHit = persists ? count++ >= failAt : count++ === failAt;
    return isHit ? FAULTS[fault]('read', real, args) : real(...args);
  });
  const outcome = await drain(open(slicer, { end: data.length, exact: true }));
  assert.equal(slicer.refCount, 0);
  await Promise.all([root.close(), released]);
  // A URL's fd is the server's.
  if (!kind.hangsUp) assert.deepEqual(fdsOn(path), []);
  await cleanUp();
  return { ...outcome, isHit: count > failAt };
}

forEachKind(
  (kind) => {
    for (const reader of sampleFor(kind, READERS)) {
      const data = LONG.subarray(0, 3.5 * reader.step);
      // A short run has one fault for each pair of a reader and a kind, in turn.
      const inTurn =
        READ_FAULTS[(READERS.indexOf(reader) + KINDS.indexOf(kind)) % READ_FAULTS.length];
      for (const fault of isLong ? READ_FAULTS : [inTurn]) {
        test(`${reader.name} ends in the right bytes or an error, after ${fault} at each read`, async () => {
          const expected = codeOf(fault, kind);
          for (let failAt = 0, isHit = true; isHit; failAt++) {
            // Short counts that persist only make the reads many.
            for (const persists of expected ? [false, true] : [false]) {
              const outcome = await attemptReader(reader, kind, data, { fault, failAt, persists });
              const { bytes, code } = outcome;
              const note = `read ${failAt}${persists ? ' and all later ones' : ''}:`;
              ({ isHit } = outcome);
              assert.ok(isHit || failAt > 0, 'no read was made');
              sameBytes(bytes, code ? data.subarray(0, bytes.length) : data, note);
              // A prefetch or a padded read that fails once may be repeated. The first read is never a prefetch, but
              // the cache answers an empty first block by reading the file directly.
              const mayPass =
                !persists &&
                (failAt > 0 || fault === 'a zero count' || repeatsFirstRead(kind, data));
              const allowed = isHit ? [expected, ...(mayPass ? [undefined] : [])] : [undefined];
              assert.ok(allowed.includes(code), `${note} ${code}`);
              if (!isHit) break;
            }
          }
        });
      }
    }
  },
  // A buffer makes no call of `fs`.
  ({ isFile }) => isFile,
);
