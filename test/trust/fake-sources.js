// Each kind of slicer over the model's fake file.
import fs from 'node:fs';
import { concat, createFromBuffer, createFromFd, createFromReader } from 'fd-slicer-next';
import { openUrl } from 'fd-slicer-next/http';
import { called } from '../support/events.js';
import { parseRange, rangeAnswer } from '../support/http.js';
import { FAKE_FD } from './fake-file.js';

async function readRange(position, length) {
  const bytes = Buffer.alloc(length);
  const [error, count] = await called(fs, 'read', FAKE_FD, bytes, 0, length, position);
  if (error) throw error;
  return bytes.subarray(0, count);
}

/** The reader ignores its signal, so a cancelled call stays in flight. */
function reader(concurrency) {
  const make = ({ data }, options) =>
    createFromReader(
      { size: data.length, read: readRange, close: () => called(fs, 'close', FAKE_FD) },
      { ...options, concurrency },
    );
  return { make, concurrency, isReader: true, closes: 1 };
}

/**
 * The `fetch` makes no request. It refuses a suffix range, so that no bytes come with the opening.
 * With `connections` it refuses the requests beyond that many, and streams each body in pieces.
 */
function url({ connections, ...settings } = {}) {
  async function make(file, options) {
    const size = file.data.length;
    const opening = [{ status: 501 }, rangeAnswer(file.data, 'bytes=0-1', {})];
    const open = new Set();
    async function answerTo({ headers: { range }, signal }) {
      if (open.size >= connections) return { status: 429 };
      open.add(signal);
      signal.addEventListener('abort', () => open.delete(signal));
      const { start, end } = parseRange(range, size);
      const body = await readRange(start, end - start).catch(() => undefined);
      if (!body?.length) return { status: body ? 416 : 500 };
      const headers = { 'content-range': `bytes ${start}-${start + body.length - 1}/${size}` };
      if (connections) headers['content-length'] = `${body.length}`;
      return { status: 206, headers, body };
    }
    async function fetch(_url, init) {
      const { status, headers = {}, body = [] } = opening.shift() ?? (await answerTo(init));
      const step = connections ? Math.ceil(body.length / 3) : body.length;
      const chunks = async function* () {
        for (let at = 0; at < body.length; at += step) yield body.subarray(at, at + step);
        open.delete(init.signal);
      };
      return { status, headers: new Map(Object.entries(headers)), body: chunks() };
    }
    return openUrl('http://127.0.0.1/', { ...options, ...settings, retries: 0, fetch });
  }
  return {
    make,
    // A request that was cancelled gives up its slot at once.
    concurrency: Infinity,
    isReader: true,
    closes: 0,
    codes: { EIO: 'EHTTPSTATUS', EPARTIALREAD: 'ECHANGED' },
  };
}

/**
 * Joins pieces of a slicer of another kind, which are cut within the model's range of positions. That
 * slicer is the result's `member`, and closes once it is released.
 */
function concatOf({ make: makeMember, ...kind }) {
  async function make(file, { autoClose, ...options }) {
    const member = await makeMember(file, { ...options, autoClose: true });
    const size = file.data.length;
    const cuts = [0, size - 45, size - 44, size - 44, size - 20, size];
    const pieces = cuts.slice(1).map((end, index) => member.slice(cuts[index], end));
    return Object.assign(await concat(pieces, { autoClose }), { member });
  }
  return { ...kind, make, isReader: true, isConcat: true, hasWritableMember: !kind.isReader };
}

const FILE = {
  make: (_file, options) => createFromFd(FAKE_FD, options),
  concurrency: 1,
  closes: 1,
};

/**
 * `concurrency` is the most operations that the file may see at once, and `closes` how often it must be
 * closed. `codes` has what a failure of the file is reported as, where that differs.
 */
export const SOURCES = {
  file: FILE,
  buffer: {
    make: ({ data }, options) => createFromBuffer(data, options),
    isBuffer: true,
    closes: 0,
  },
  reader: reader(1),
  'concurrent reader': reader(3),
  url: url(),
  'limited url': url({ connections: 1, detectChanges: false }),
  'serial url': url({ connections: 1, concurrency: 1 }),
  'concat of a file': concatOf(FILE),
  'concat of a reader': concatOf(reader(3)),
};
