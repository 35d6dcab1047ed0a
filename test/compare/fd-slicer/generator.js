// Careless programs that use only fd-slicer's API, over a file, a buffer or a list of buffers.
import { listOf, oneOf, rarely, sparse, stepOf, upTo } from '../generate.js';

export const LARGE = 400_000;
/** What callers pass where a count belongs. A step names one by its index. */
export const ODD = [null, '3', 2.5, -1, Number.NaN, false, Infinity, undefined, '10mb', -2, 99];
const WAYS = [
  'one read',
  'one count',
  'all reads',
  'records',
  'what is there',
  'puts back',
  'iterates',
];
const HOOKS = 'construct construct final final destroy read write writev'.split(' ');

const streamOptions = sparse({
  start: rarely(2, 0, 1, 3, 8, 20, 50),
  end: rarely(2, 0, 4, 9, 16, 24, 40, 100_000),
  highWaterMark: rarely(3, 0, 1, 4, 4, 8, 8, 16, null),
  encoding: rarely(12, 'hex', 'utf8', 'base64'),
  defaultEncoding: rarely(20, 'latin1'),
  decodeStrings: rarely(20, false),
  objectMode: rarely(20, true),
  autoDestroy: rarely(15, false),
  emitClose: rarely(20, false),
  captureRejections: rarely(30, true),
  signal: rarely(12, 'live', 'live', 'live', 'aborted'),
  hook: rarely(12, ...HOOKS),
  // The rest is not passed on: it says how the program treats the stream.
  odd: rarely(12, ...ODD.keys()),
  oddBound: oneOf('end', 'start'),
  unheard: rarely(10, true),
  wrap: rarely(6, 'the hook', 'the hook', 'emit'),
  way: rarely(3, ...WAYS),
});

const words = (text) => text.split(' ');
const ACTS = words('write write end destroy pause resume take read put ref unref reader writer');
const step = stepOf(
  {
    pick: upTo(3),
    at: upTo(30),
    length: upTo(12),
    flag: rarely(2, true),
    odd: rarely(5, ...ODD.keys()),
    secondOdd: rarely(2, ...ODD.keys()),
    options: streamOptions,
  },
  [
    ...ACTS,
    ...words(
      'reader writer write write flow flow pipe pump burst burst burst cork uncork abort on on on on',
    ),
  ],
  ['nothing', ...ACTS, 'destroy', 'abort', 'throw'],
);

export const program = sparse({
  over: oneOf('file', 'file', 'file', 'file', 'file', 'file', 'buffer', 'buffer', 'buffer', 'list'),
  length: oneOf(24, 24, 24, 24, 24, 24, 40, 40, 40, 16, 16, 16, 7, 7, 0, LARGE),
  autoClose: rarely(2, true),
  holdsRef: rarely(2, true),
  maxChunkSize: rarely(2, 5, 5, 5, 16, 16, 4, 2.5, 0.5, 0, '5'),
  defaultHighWaterMark: rarely(4, 4, 8, 16),
  virtualFd: rarely(10, -2, -(2 ** 31), 2 ** 31 - 1),
  fs: rarely(5, 'mocks write', 'mocks write', 'lacks the rest'),
  mostRead: rarely(8, 3, 10),
  mostWritten: rarely(25, 3),
  badByte: rarely(12, 0, 5, 18),
  first: oneOf('reader', 'writer'),
  firstOptions: streamOptions,
  steps: listOf(step, 10),
}).map((given) =>
  // A large file is read in Node's usual steps, or one program would take seconds.
  given.length === LARGE
    ? {
        ...given,
        maxChunkSize: given.maxChunkSize && 65_536,
        defaultHighWaterMark: undefined,
        mostRead: given.mostRead && given.mostRead * 10_000,
        badByte: given.badByte && given.badByte * 20_000,
        mostWritten: undefined,
      }
    : given,
);
