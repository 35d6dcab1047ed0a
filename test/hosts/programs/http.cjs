// Short programs for openUrl(). index.cjs says how to read one.
const http = require('node:http');
const { all, DATA, event, flow, promise, strays, times } = require('./tools.cjs');

/** Runs `use(url)` with a server whose answer to each request may get another status or ETag. */
async function serving(change, use) {
  let count = 0;
  const server = http.createServer(({ headers }, response) => {
    const [first, last] = headers.range.slice('bytes='.length).split('-');
    const [start, end] = first
      ? [Number(first), Number(last) + 1]
      : [DATA.length - last, DATA.length];
    const { status = 206, etag = '"one"' } = change(count++) || {};
    response.writeHead(status, {
      etag,
      'content-range': `bytes ${start}-${end - 1}/${DATA.length}`,
    });
    response.end(DATA.subarray(start, end));
  });
  await event(server.listen(0, '127.0.0.1'), 'listening');
  try {
    return await use(`http://127.0.0.1:${server.address().port}/`);
  } finally {
    server.close().closeAllConnections();
  }
}

/** Node's own `fetch` can't load without `WeakRef`, so there a program has to bring one. */
function ownFetch(url, { headers, signal }) {
  return promise((resolve, reject) => {
    const answer = (body) =>
      resolve({ status: body.statusCode, headers: { get: (name) => body.headers[name] }, body });
    http.get(url, { headers, signal }, answer).on('error', reject);
  });
}

const options = () => (globalThis.WeakRef ? {} : { fetch: ownFetch });

module.exports = {
  'streams and calls at once, an abort, and a replaced object': {
    onlyOurs: true,
    clock: 'ticks',
    gives: [true, true, 'ABORT_ERR', 'ECHANGED'],
    run({ openUrl }) {
      let etag = '"one"';
      return serving(
        () => ({ etag }),
        async (url) => {
          const [slicer, unread] = await all([openUrl(url, options()), openUrl(url, options())]);
          const [whole, ...pieces] = await all([
            flow(slicer.createReadStream()),
            ...times(64, (at) => slicer.bytes({ start: at * 2 ** 14, end: (at + 1) * 2 ** 14 })),
          ]);
          const controller = new AbortController();
          const aborted = unread.bytes({ signal: controller.signal }).catch((error) => error.code);
          controller.abort();
          etag = '"two"';
          const codes = await all([aborted, unread.bytes().catch((error) => error.code)]);
          await all([slicer.close(), unread.close()]);
          return [whole.equals(DATA), Buffer.concat(pieces).equals(DATA), ...codes];
        },
      );
    },
  },

  'a retry': {
    onlyOurs: true,
    clock: 'timers',
    gives: DATA.length,
    // The test runs a fake clock from one timer to the next, so a timeout would come at once.
    run: ({ openUrl }) =>
      serving(
        (number) => number === 0 && { status: 503 },
        async (url) => (await openUrl(url, { ...options(), retries: Infinity })).size(),
      ),
  },

  "20 reads, each in its caller's context": {
    onlyOurs: true,
    clock: 'none will do',
    gives: [],
    run: ({ openUrl }) =>
      serving(
        () => {},
        async (url) => {
          const slicer = await openUrl(url, options());
          const names = await strays(
            times(20, (at) => (done) => slicer.read(Buffer.alloc(1), 0, 1, 2000 * at, done)),
          );
          await slicer.close();
          return names;
        },
      ),
  },
};
