// Uploads a file in parallel parts with fetch, with progress, retries and a timeout. Ctrl-C cancels
// it. Run it again, and it sends only the parts that the server lacks.
// Usage: node resumable-upload.js FILE URL
//
// A part's address is URL/VERSION/START. VERSION begins with the file's size and a hyphen, and START
// is the part's position in the file. The server must answer two requests there, with no redirect:
//   PUT   stores the body in place of any earlier one, and answers 2xx.
//   HEAD  answers 200 with the Content-Length of the bytes that it has stored, or 404 if it has none.
import { open } from 'node:fs/promises';
import { posix } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createFromFd } from 'fd-slicer-next';

const PART_SIZE = 4 * 1024 * 1024;
const PARALLEL = 4;
const ATTEMPTS = 7;
const TIMEOUT = 60_000;
const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];
const TRANSIENT_CODES = /^(ECONN|ENET|EHOST|EPIPE|ETIMEDOUT|EAI_AGAIN|UND_ERR_(SOCKET|\w+TIMEOUT))/;

const [path, base] = process.argv.slice(2);
if (!base) throw new Error('Usage: node resumable-upload.js FILE URL');

const handle = await open(path);
const file = createFromFd(handle, { detectChanges: true });
// The version is in each URL, so the parts of an edited or replaced file never join earlier ones.
const { size, ino, mtimeMs, ctimeMs } = await handle.stat();
const version = [size, ino, mtimeMs, ctimeMs].join('-');

// Ctrl-C, or the first part that fails for good, stops all the others.
const upload = new AbortController();
process.once('SIGINT', () => upload.abort(new Error('cancelled')));

const furthest = new Map();
let [total, shown] = [0, 0];

/** A retry starts its part again from 0, so the total uses the highest count of each part. */
function showProgress(part, bytes) {
  const before = furthest.get(part) ?? 0;
  if (bytes <= before) return;
  furthest.set(part, bytes);
  total += bytes - before;
  // Bytes that were sent are not yet stored, so 100% has to wait for the last answer.
  const percent = Math.min(99, Math.floor((100 * total) / size));
  if (percent > shown) console.log(`${percent}%`);
  shown = percent;
}

/** Makes a request to the address for `start`: a PUT if `part` is given, and otherwise a HEAD. */
async function request(start, part) {
  const url = new URL(base);
  url.pathname = posix.join(url.pathname, version, String(start));
  const controller = new AbortController();
  const signal = AbortSignal.any([upload.signal, controller.signal]);
  const timer = setTimeout(() => {
    controller.abort(Object.assign(new Error('the server is silent'), { code: 'ETIMEDOUT' }));
  }, TIMEOUT);
  const onProgress = (bytes) => {
    timer.refresh();
    showProgress(part, bytes);
  };
  try {
    const response = await fetch(url, {
      method: part ? 'PUT' : 'HEAD',
      headers: part ? { 'content-length': part.byteLength } : { 'accept-encoding': 'identity' },
      body: part?.readableWebStream({ signal, onProgress }),
      duplex: 'half',
      signal,
      // A redirect may lead to a sign-in page. These two also keep fetch from buffering the body.
      redirect: 'error',
      window: null,
    });
    await response.body?.cancel();
    const { ok, status } = response;
    if (TRANSIENT_STATUSES.includes(status) || (part && !ok)) {
      throw Object.assign(new Error(`the server answered with status ${status}`), { status });
    }
    return response;
  } catch (error) {
    // fetch wraps the errors of the network and of the body, such as ECHANGED.
    throw error.cause ?? error;
  } finally {
    clearTimeout(timer);
    // A server can answer before it has the whole body, whose stream would then stay open.
    controller.abort();
  }
}

async function withRetries(task) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await task();
    } catch (error) {
      const transient =
        TRANSIENT_STATUSES.includes(error.status) || TRANSIENT_CODES.test(error.code);
      if (!transient || attempt === ATTEMPTS || upload.signal.aborted) throw error;
      console.error(`Retrying: ${error.message || error.code}`);
      await sleep(200 * 2 ** attempt * (1 + Math.random() / 2), null, { signal: upload.signal });
    }
  }
}

/** The length matters, because a server may have kept the start of a part that was cut off. */
const showsStored = ({ status, headers }, part) =>
  status === 200 && headers.get('content-length') === String(part.byteLength);

async function send(part) {
  if (!showsStored(await request(part.start), part)) {
    await request(part.start, part);
    const head = await request(part.start);
    if (!showsStored(head, part)) {
      const answer = `status ${head.status}, length ${head.headers.get('content-length')}`;
      throw new Error(`the server did not store the part at ${part.start} (HEAD gave ${answer})`);
    }
  }
  showProgress(part, part.byteLength);
}

try {
  const parts = await file.split(PART_SIZE);
  // An empty file has no parts, but the server must hear of it.
  if (parts.length === 0) parts.push(file.slice(0, 0, { exact: true }));
  // This asks for a part that can't exist, to detect a server that answers 200 to everything.
  const probe = await withRetries(() => request(size + 1));
  if (probe.ok) throw new Error('the server claims to have a part that does not exist');

  // The workers share one iterator, so each part goes to one of them.
  const queue = parts.values();
  const work = async () => {
    for (const part of queue) await withRetries(() => send(part));
  };
  await Promise.all(Array.from({ length: PARALLEL }, work));
  console.log('100%');
} catch (error) {
  upload.abort(error);
  const { message, code } = upload.signal.reason;
  console.error(`Failed: ${message || code}`);
  process.exitCode = 1;
} finally {
  await file.close();
}
