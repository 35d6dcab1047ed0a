import fs from 'node:fs';
import { concat, createFromBuffer, createFromFd, createFromReader } from 'fd-slicer-next';
import { openUrl } from 'fd-slicer-next/http';
import { defer } from './cleanup.js';
import { KiB, MiB, sameBytes, tempFile } from './data.js';
import { openFd } from './descriptors.js';
import { called, event } from './events.js';
import { listen, parseRange, rangeAnswer, send } from './http.js';
import { isLong, isWindows, script } from './programs.js';

export function onFd(content, options) {
  const path = tempFile(content);
  const fd = openFd(path);
  const slicer = createFromFd(fd, options);
  // A close that the slicer has begun must end before the clean-up looks at the fd.
  defer(() => slicer.size().catch(() => slicer.close().catch(() => {})));
  return { slicer, root: slicer, path, fd, stored: () => fs.readFileSync(path) };
}

export function onBuffer(content, options) {
  const buffer = Buffer.from(content);
  const slicer = createFromBuffer(buffer, options);
  return { slicer, root: slicer, stored: () => buffer };
}

/** Its reader calls `fs.read` and `fs.close`, so the mocks that test an fd test it too. */
function onReader(content, options) {
  const path = tempFile(content);
  const fd = openFd(path);
  const reader = {
    size: Buffer.byteLength(content),
    async read(position, length) {
      const bytes = Buffer.alloc(length);
      const [error, count] = await called(fs, 'read', fd, bytes, 0, length, position);
      if (error) throw error;
      return bytes.subarray(0, count);
    },
    close: () => called(fs, 'close', fd),
  };
  const slicer = createFromReader(reader, options);
  defer(() => slicer.size().catch(() => slicer.close()));
  return { slicer, root: slicer, path, stored: () => fs.readFileSync(path) };
}

/**
 * Each range is read with `fs.read` before its request is sent, and the server only sends it back. So
 * the mocks see no read from a request that was cancelled long ago.
 */
async function onUrl(content, options) {
  const path = tempFile(content);
  const [fd, size, answers] = [openFd(path), Buffer.byteLength(content), []];
  async function answerTo({ start, end }) {
    const bytes = Buffer.alloc(end - start);
    const [error, count] = await called(fs, 'read', fd, bytes, 0, bytes.length, start);
    if (error || count === 0) return { status: error ? 500 : 416 };
    const headers = { 'content-range': `bytes ${start}-${start + count - 1}/${size}` };
    return { status: 206, headers, body: bytes.subarray(0, count) };
  }
  // A late request for an earlier server that had this port may name an answer that isn't here.
  const url = await listen((request, response) =>
    send(response, answers[request.url.slice(1)] ?? { status: 404 }),
  );
  // The server refuses a suffix, so that no bytes come with the opening.
  answers.push({ status: 501 }, rangeAnswer(Buffer.from(content), 'bytes=0-1', {}));
  let count = 0;
  async function fetchAnswer(_url, init) {
    const number = count++;
    answers[number] ??= await answerTo(parseRange(init.headers.range, size));
    return fetch(url + number, init);
  }
  const slicer = await openUrl(url, { ...options, retries: 0, fetch: fetchAnswer });
  defer(() => slicer.close());
  return { slicer, root: slicer, path, stored: () => fs.readFileSync(path) };
}

const onSerialUrl = (content, options) => onUrl(content, { ...options, concurrency: 1 });

/** The server has no ranges, so the slicer holds the whole object. */
async function onDownloadedUrl(content, options) {
  const body = Buffer.from(content);
  const url = await listen((_request, response) => response.end(body));
  const slicer = await openUrl(url, { ...options, maxDownload: body.length });
  return { slicer, root: slicer, stored: () => body };
}

const MARGIN = Buffer.from('-margin-');

/** A view of a view, between margins that must stay as they are. */
function viewOf(make) {
  return async (content, options) => {
    const whole = await make(Buffer.concat([MARGIN, Buffer.from(content), MARGIN]), options);
    const slicer = whole.slicer.slice(3).slice(5, 5 + Buffer.byteLength(content));
    const stored = () => {
      const all = whole.stored();
      sameBytes(all.subarray(0, 8), MARGIN, 'before the view:');
      sameBytes(all.subarray(8 + Buffer.byteLength(content)), MARGIN, 'after the view:');
      return all.subarray(8, -8);
    };
    return { ...whole, slicer, stored };
  };
}

/**
 * Joins three pieces of one slicer, and empty members between them. That slicer closes once the result
 * has released it, and `released` resolves then.
 */
function concatOf(make) {
  return async (content, options) => {
    const { autoClose, ...rest } = options ?? {};
    const whole = make(content, { ...rest, autoClose: true });
    const size = Buffer.byteLength(content);
    const cuts = [0, 0.1, 0.6, 1].map((share) => Math.floor(share * size));
    const members = [0, 1, 2].flatMap((index) => [
      whole.slicer.slice(cuts[index], cuts[index + 1]),
      new Uint8Array(0),
    ]);
    const slicer = await concat(members, { autoClose });
    defer(() => slicer.close());
    return { ...whole, slicer, root: slicer, released: event(whole.slicer, 'close') };
  };
}

const cached = (content, options) => onFd(content, { ...options, readAhead: true });

const uncached = (content, options) => onReader(content, { ...options, readAhead: false });

const concurrent = (content, options) => onReader(content, { ...options, concurrency: 4 });

/** A reader's size is fixed, and it can't be written to or watched for changes. */
const READER = { isFile: true, bounded: true, isReader: true };

/** The result of `concat()` is read-only and has a fixed size, as a reader has. Its reads are its members'. */
const CONCAT = { ...READER, isConcat: true };

/** A URL's reader cancels its requests, and reports a failure of the file as the server's answer. */
const URL_READER = {
  ...READER,
  isConcurrent: true,
  hangsUp: true,
  codes: { EIO: 'EHTTPSTATUS', EPARTIALREAD: 'ECHANGED' },
};

const URL_KINDS = [
  { name: 'a URL', make: onUrl, ...URL_READER },
  { name: 'a view of a URL', make: viewOf(onUrl), ...URL_READER },
  {
    name: 'a URL with concurrency 1',
    make: onSerialUrl,
    ...URL_READER,
    isConcurrent: false,
    asksOnce: true,
  },
  { name: 'a downloaded URL', make: onDownloadedUrl, ...READER, isFile: false, isConcurrent: true },
];

/**
 * `make` may return a promise. A kind that `isConcurrent` may finish its reads in any order.
 * One that `finishesReads` is read-only, but waits for a read in flight as a file does.
 * One that `asksOnce` reads a whole range with one request, so it has no separate prefetch.
 */
export const KINDS = [
  { name: 'an fd', make: onFd, isFile: true, bounded: false },
  { name: 'an fd with readAhead', make: cached, isFile: true, bounded: false },
  { name: 'a buffer', make: onBuffer, isFile: false, bounded: true },
  { name: 'a view of an fd', make: viewOf(onFd), isFile: true, bounded: true },
  { name: 'a view of a buffer', make: viewOf(onBuffer), isFile: false, bounded: true },
  { name: 'a reader', make: onReader, ...READER },
  { name: 'a reader without readAhead', make: uncached, ...READER },
  { name: 'a view of a reader', make: viewOf(onReader), ...READER },
  { name: 'a reader with concurrency', make: concurrent, ...READER, isConcurrent: true },
  { name: 'a concat() of fds', make: concatOf(onFd), ...CONCAT, finishesReads: true },
  {
    name: 'a view of a concat() of readers',
    make: viewOf(concatOf(concurrent)),
    ...CONCAT,
    isConcurrent: true,
  },
  // Windows is tested under Wine, which lacks a socket option that fetch sets.
  ...(isWindows ? [] : URL_KINDS),
];

/** Declares one table of cases for every kind of slicer, or for those that pass `filter`. */
export function forEachKind(cases, filter = () => true) {
  for (const kind of KINDS.filter(filter)) describe(`on ${kind.name}`, () => cases(kind));
}

/**
 * Runs `body` in a fresh process, on the built package, with the `make` of the named kind in scope.
 * Its fixtures are cleaned up once `body` has run to its end.
 */
export function scriptOnKind(name, body) {
  const urlOf = (file) => JSON.stringify(new URL(file, import.meta.url));
  return script(
    `import { cleanUp } from ${urlOf('cleanup.js')};
    import { KINDS } from ${urlOf('kinds.js')};
    const { make } = KINDS.find(({ name }) => name === ${JSON.stringify(name)});
    ${body}
    await cleanUp();`,
  );
}

/** All of `cases` in a long run. A short run has a third of them, and a different third on the next kind. */
export const sampleFor = (kind, cases) =>
  cases.filter((_case, index) => isLong || (index + KINDS.indexOf(kind)) % 3 === 0);

/**
 * Whether the first read of all of `data` is made again if it fails. That is so if it was padded with a
 * view's margins, or if it was one of several requests to a URL, whose failure is pushback.
 */
export function repeatsFirstRead({ isReader, isConcurrent, isConcat, hangsUp, name }, data) {
  // The first read of a `concat()` ends with its first member.
  const length = isConcat ? 0.1 * data.length : data.length;
  if (length > MiB) return Boolean(hangsUp && isConcurrent);
  return Boolean(isReader) && name.startsWith('a view') && length <= 128 * KiB;
}

/** Whether a stopped reader leaves its read in flight behind. A file's read has to be waited for. */
export const cancelsReads = ({ isReader, finishesReads }) => isReader && !finishesReads;

/** Whether the package itself calls `fs` for this kind. */
export const isFd = ({ isFile, isReader }) => isFile && !isReader;

export const forEachWritableKind = (cases) => forEachKind(cases, ({ isReader }) => !isReader);
