// Serves one object from loopback as a distant server would. It sends its parent its URL, and its
// counts when asked. Its argument is these settings as JSON. A rate or a limit of 0 stands for none.
import fs from 'node:fs';
import http from 'node:http';
import { MiB } from '../support/data.js';
import { rangeAnswer } from '../support/http.js';
import { copyOfData } from './fixtures.js';

const {
  /** The file to serve, or else the size of the fixtures' data to serve. */
  path,
  size,
  /** The milliseconds before each answer. They stand for the round trip, so a refusal waits too. */
  delay = 30,
  /** Bytes a second, for each response. */
  rate = 40_000_000,
  /** How many milliseconds of its rate a response may make up for, after it was held up. */
  catchUp = Infinity,
  /** Bytes a second, for all responses together. */
  sharedRate = 0,
  /** The most responses in progress at once, and the status that refuses a request beyond them. */
  connections = 0,
  refusal = 429,
  /** The most requests that are accepted in a second. The others get 429. */
  requestsPerSecond = 0,
} = JSON.parse(process.argv[2]);

/** The milliseconds between two writes of a response that is kept to a rate. */
const TICK = 2;
/** How many milliseconds the shared link may make up for, so that a late timer doesn't slow it. */
const LINK_CATCH_UP = 10;
const LARGEST_WRITE = sharedRate ? Math.ceil((2 * TICK * sharedRate) / 1000) : MiB;

const data = path ? fs.readFileSync(path) : copyOfData(0, size);
const counts = { requests: 0, refused: 0, bytes: 0 };
let inProgress = 0;
let acceptedAt = [];
let linkFreeAt = 0;

/**
 * Returns the status that refuses a request, if any. As under nginx's `limit_conn`, a request counts
 * from its arrival until its response is written or its connection closes. The requests of a second
 * are counted in a sliding window. A refused request counts against neither limit, and as from
 * nginx it gets no `Retry-After`.
 */
function admit(response) {
  const now = performance.now();
  if (connections && inProgress >= connections) return refusal;
  if (requestsPerSecond) {
    acceptedAt = acceptedAt.filter((time) => time > now - 1000);
    if (acceptedAt.length >= requestsPerSecond) return 429;
    acceptedAt.push(now);
  }
  inProgress++;
  response.once('close', () => inProgress--);
}

/** Calls `arrive` once `length` bytes have crossed the shared link, on which responses take turns. */
function crossLink(length, arrive) {
  if (!sharedRate) return arrive();
  const now = performance.now();
  linkFreeAt = Math.max(linkFreeAt, now - LINK_CATCH_UP) + (1000 * length) / sharedRate;
  if (linkFreeAt > now) setTimeout(arrive, linkFreeAt - now);
  else setImmediate(arrive);
}

function send(response, body) {
  // The allowance is a millisecond ahead, or the timer would add one to each small answer.
  let spentUntil = performance.now() - 1;
  let sent = 0;
  const allowance = () => {
    if (!rate) return Infinity;
    const now = performance.now();
    spentUntil = Math.max(spentUntil, now - catchUp);
    return Math.floor(((now - spentUntil) * rate) / 1000);
  };
  const more = () => {
    if (response.destroyed) return;
    if (response.writableNeedDrain) return response.once('drain', more);
    const allowed = allowance();
    const part = body.subarray(sent, sent + Math.min(allowed, LARGEST_WRITE));
    if (rate) spentUntil += (1000 * part.length) / rate;
    crossLink(part.length, () => {
      if (response.destroyed) return;
      sent += part.length;
      counts.bytes += part.length;
      if (sent === body.length) return response.end(part);
      response.write(part);
      if (part.length < allowed) more();
      else setTimeout(more, TICK);
    });
  };
  more();
}

function answer(request, response) {
  const { status, headers, body } = rangeAnswer(data, request.headers.range);
  response.writeHead(status, {
    ...headers,
    'accept-ranges': 'bytes',
    'content-length': body.length,
  });
  if (request.method === 'HEAD') response.end();
  else send(response, body);
}

const server = http.createServer((request, response) => {
  const status = admit(response);
  counts.requests++;
  if (status) counts.refused++;
  const respond = () =>
    status ? response.writeHead(status, { 'content-length': 0 }).end() : answer(request, response);
  if (delay) setTimeout(respond, delay);
  else respond();
});
server.listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}/`));
process.on('message', () => process.send(counts)).on('disconnect', () => process.exit());
