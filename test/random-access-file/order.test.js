// What the manual promises about the order of answers and events, and about the pool's bound.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import RandomAccessFile from 'fd-slicer-next/random-access-file';
import { dice, KiB, sameBytes, tempDir, tempFile } from '../support/data.js';
import { called, turn } from '../support/events.js';
import { osError, replace } from '../support/fs-double.js';

const X = Buffer.from('x');
const CALLS = [
  ...[
    ['read', 0, 1],
    ['write', 3, X],
    ['del', 0, 2],
    ['del', 2, Infinity],
    ['truncate', 5],
  ],
  ...[['stat'], ['open'], ['suspend'], ['read', 0, 0], ['read', 99, 1]],
  ...[
    ['read', -2, 1],
    ['write', 0, 'text'],
    ['del', 0, Number.NaN],
    ['truncate', 'x'],
  ],
];

/** Counts the descriptors from before each open to after each close. */
function countFds() {
  const count = { now: 0, most: 0 };
  const after = (args, change) => [
    ...args.slice(0, -1),
    (error, fd) => {
      count.now += change(error);
      args.at(-1)(error, fd);
    },
  ];
  replace('open', (real, ...args) => {
    count.most = Math.max(count.most, ++count.now);
    real(...after(args, (error) => (error ? -1 : 0)));
  });
  replace('close', (real, ...args) => real(...after(args, () => -1)));
  return count;
}

test('seeded calls, good and bad, are answered in order, and keep to a pool of 2', async () => {
  const [directory, pool] = [tempDir(), RandomAccessFile.createPool(2)];
  const fds = countFds();
  const run = async (seed) => {
    const roll = dice(seed);
    const file = new RandomAccessFile(String(seed), { directory, pool, readable: roll(3) > 0 });
    const events = [];
    for (const name of ['open', 'suspend', 'unsuspend', 'close', 'unlink'])
      file.on(name, () => events.push(name));
    const answered = [];
    let made = 0;
    const call = ([method, ...args]) => {
      const number = made++;
      file[method](...args, () => {
        answered.push(number);
        if (roll(8) === 0) call(CALLS[roll(CALLS.length)]);
      });
    };
    for (let step = 0; step < 20; step++) {
      if (roll(30) === 0)
        file
          .createWriteStream()
          .end(X)
          .on('error', () => {});
      call(roll(12) ? CALLS[roll(CALLS.length)] : [roll(2) ? 'close' : 'unlink']);
      if (roll(4) === 0) await turn();
    }
    call(['close']);
    while (answered.length < made) await turn();
    return { seed, answered, events };
  };
  for (const { seed, answered, events } of await Promise.all([...Array(200).keys()].map(run))) {
    assert.deepEqual(answered, [...answered.keys()], `seed ${seed}`);
    assert.match(events.join(), /^((open|suspend|unsuspend),)*close(,unlink)?$/, `seed ${seed}`);
  }
  assert.deepEqual(fds, { now: 0, most: 2 });
});

test('a file that closes, or fails to open, while the pool wants its place is not suspended', async () => {
  const pool = RandomAccessFile.createPool(1);
  const closing = new RandomAccessFile(tempFile('abc'), { pool });
  const missing = new RandomAccessFile('missing', { directory: tempDir(), pool });
  const last = new RandomAccessFile(tempFile('abc'), { pool });
  await called(closing, 'open');
  closing.close();
  missing.open();
  await called(last, 'open');
  await called(last, 'close');
  assert.deepEqual([closing.closed, closing.suspended, missing.suspended], [true, false, false]);
});

test('256 calls of del() on a file that is only writable hold one fd', async () => {
  const path = tempFile(Buffer.alloc(256 * KiB, 1));
  const fds = countFds();
  const file = new RandomAccessFile(path, {
    readable: false,
    pool: RandomAccessFile.createPool(1),
  });
  for (let piece = 0; piece < 256; piece++) file.del(piece * KiB, KiB);
  assert.equal((await called(file, 'read', 0, 1))[0].code, 'EBADF');
  await assert.rejects(file.createReadStream().toArray(), { code: 'EBADF' });
  await called(file, 'close');
  assert.deepEqual(fds, { now: 0, most: 1 });
  sameBytes(fs.readFileSync(path), Buffer.alloc(256 * KiB));
});

test('a file that may not be read takes writes, and del() says what it lacks', async () => {
  const path = tempFile('hello');
  replace('open', (real, ...args) =>
    args[1] & fs.constants.O_RDWR ? args.at(-1)(osError('EACCES')) : real(...args),
  );
  const file = new RandomAccessFile(path, { readable: false });
  file.write(0, Buffer.from('j'));
  assert.equal((await called(file, 'del', 1, 2))[0].code, 'EACCES');
  await called(file, 'close');
  assert.equal(fs.readFileSync(path, 'utf8'), 'jello');
});

test('suspend() takes effect in its turn, also while the file is being opened again', async () => {
  const file = new RandomAccessFile(tempFile('hello'));
  const states = [];
  for (const call of [['stat'], ['suspend'], ['stat'], ['suspend'], ['open'], ['suspend']]) {
    file[call[0]](() => states.push(file.fd > 0));
  }
  await called(file, 'close');
  assert.deepEqual(states, [true, false, true, false, true, false]);
});

test('after close(), every call that needs the file gets Closed, even if the close failed', async () => {
  const file = new RandomAccessFile(tempFile('hello'));
  await called(file, 'open');
  replace('close', (real, fd, done) => real(fd, () => done(osError('EIO'))));
  const answers = [['close'], ...CALLS].map((call) => called(file, ...call));
  assert.deepEqual(
    (await Promise.all(answers)).map(([error]) => error && `${error.code} ${error.message}`),
    [
      `EIO ${osError('EIO').message}`,
      ...CALLS.map(([method]) => (method === 'suspend' ? null : 'EBADF Closed')),
    ],
  );
});

test('the five flags of random-access-storage are true, whatever the options', () => {
  for (const options of [{}, { readable: false }, { writable: false }]) {
    const file = new RandomAccessFile('unused', options);
    const { readable, writable, deletable, truncatable, statable } = file;
    assert.deepEqual([readable, writable, deletable, truncatable, statable], Array(5).fill(true));
  }
});

test('a mock that answers at once does not make the callback come within the call', async () => {
  const file = new RandomAccessFile(tempFile('hello'));
  await called(file, 'open');
  replace('write', (_real, ...args) => args.at(-1)(null, args[3]));
  let answered = false;
  file.write(0, X, () => {
    answered = true;
  });
  assert.equal(answered, false);
  await called(file, 'close');
  assert.equal(answered, true);
});
